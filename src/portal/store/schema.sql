-- Format 1 of portal.sqlite. Keys are did:key text; addresses and hashes are hex; times are Unix seconds.
-- A column that ends in _digest holds the Keccak-256 hash of a secret, never the secret.

CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT NOT NULL) STRICT;

CREATE TABLE invitations (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    link_digest TEXT NOT NULL UNIQUE,
    name TEXT NOT NULL,
    salt TEXT NOT NULL,
    expires_at INTEGER NOT NULL,
    is_withdrawn INTEGER NOT NULL DEFAULT 0,
    -- Set together, by enrolling.
    did TEXT,
    browser_digest TEXT,
    key TEXT,
    -- Whether that browser has had the session that enrolling earns.
    has_signed_in INTEGER NOT NULL DEFAULT 0
) STRICT;

-- Keys that a browser's wallet or authenticator has named, and has yet to sign with.
CREATE TABLE candidates (
    topic TEXT NOT NULL,
    browser_digest TEXT NOT NULL,
    key TEXT NOT NULL,
    -- Null for a wallet.
    passkey_id TEXT,
    created_at INTEGER NOT NULL,
    PRIMARY KEY (topic, browser_digest)
) STRICT;

-- Those that the portal has created, or is to create.
CREATE TABLE identities (
    address TEXT PRIMARY KEY,
    name TEXT NOT NULL,
    salt TEXT NOT NULL,
    first_key TEXT NOT NULL,
    audience TEXT NOT NULL,
    is_due INTEGER NOT NULL DEFAULT 1
) STRICT;
CREATE INDEX identities_due ON identities (address) WHERE is_due;

-- Keys that have signed here: for which audience, and whose identity they belong to.
CREATE TABLE holders (key TEXT PRIMARY KEY, audience TEXT NOT NULL, member TEXT) STRICT;
CREATE INDEX holders_by_member ON holders (member);

-- Where to look for a key's identities. Only the chain says whether it controls them.
CREATE TABLE memberships (key TEXT NOT NULL, identity TEXT NOT NULL, PRIMARY KEY (key, identity)) STRICT;

CREATE TABLE sessions (cookie_digest TEXT PRIMARY KEY, key TEXT NOT NULL, expires_at INTEGER NOT NULL) STRICT;
CREATE INDEX sessions_by_key ON sessions (key);

CREATE TABLE proposals (
    hash TEXT PRIMARY KEY,
    identity TEXT NOT NULL,
    instruction TEXT NOT NULL,
    proposer TEXT NOT NULL,
    created_at INTEGER NOT NULL,
    -- Goes up with each approval, and back to 0 once the portal has dealt with as many.
    due INTEGER NOT NULL DEFAULT 0,
    -- Why it was not carried out although it had its approvals.
    refusal TEXT
) STRICT;
CREATE INDEX proposals_by_identity ON proposals (identity);
CREATE INDEX proposals_due ON proposals (hash) WHERE due;

CREATE TABLE approvals (
    proposal TEXT NOT NULL REFERENCES proposals ON DELETE CASCADE,
    key TEXT NOT NULL,
    -- A key-binding JWT, or a passkey's assertion as JSON.
    evidence TEXT NOT NULL,
    PRIMARY KEY (proposal, key)
) STRICT;
