-- Format 1 of the index in PostgreSQL. {t} is ethr_ and the chain id. The rows are those of codec.rs.

CREATE TABLE {t}_entries (key bytea PRIMARY KEY, value bytea NOT NULL);

-- One row.
CREATE TABLE {t}_index (
    format integer NOT NULL,
    chain_id text NOT NULL,
    registry text NOT NULL,
    -- Counts commits. The stamp is random for each, and so tells two histories apart after a restore.
    version bigint NOT NULL DEFAULT 0,
    stamp bigint NOT NULL DEFAULT 0,
    -- Changes whenever the past is rewritten.
    era bigint NOT NULL DEFAULT 0,
    -- The follower's random token, a count of its heartbeats, and what it says of itself as JSON.
    holder bigint,
    beat bigint NOT NULL DEFAULT 0,
    report text
);

-- What the newest commits changed, as JSON, for the replicas.
CREATE TABLE {t}_commits (version bigint PRIMARY KEY, note text NOT NULL);

-- What replicas tell the follower, as JSON.
CREATE TABLE {t}_inbox (message text NOT NULL);
