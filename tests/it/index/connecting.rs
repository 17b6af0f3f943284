//! The forms of `index_url`, TLS, and keeping the password out of sight.

use crate::support::*;

#[tokio::test]
async fn each_form_of_url_and_each_sslmode_means_what_it_does_to_libpq() {
    let [ours, other] = [(); 2].map(|()| rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap());
    let rules = "local all all trust\nhostssl all all 127.0.0.1/32 scram-sha-256\n";
    let files = [
        ("server.crt", &ours.cert.pem()[..]),
        ("server.key", &ours.signing_key.serialize_pem()),
        ("pg_hba.conf", rules),
    ];
    let (database, plain, anvil) =
        (Postgres::start_with("fsync = off\nssl = on", &files), Postgres::start(), Anvil::start().await);
    let workspace = Workspace::new(&format!("{}index = true", anvil.config(&anvil.url)));
    workspace.write("ours.pem", format!("\u{feff}{}", ours.cert.pem().replace('\n', "\r\n")));
    workspace.write("other.pem", other.cert.pem());

    let (by_address, port) = (database.url(), database.port);
    let by_name = by_address.replace("127.0.0.1", "localhost");
    let cases = [
        (by_address.clone(), None),
        (format!("{by_address}?sslmode=require"), None),
        (format!("{by_address}?sslmode=verify-ca&sslrootcert=ours.pem"), None),
        (format!("{by_name}?sslmode=verify-full&sslrootcert=ours.pem&hostaddr=127.0.0.1"), None),
        (format!("postgresql://127.0.0.1:{port}/postgres?user=ethr&password=s3cret%2Fpass"), None),
        (format!("postgres://ethr@/postgres?host={}&port={port}", database.socket_folder().display()), None),
        (plain.url(), None),
        (format!("{}?sslmode=require", plain.url()), Some("server does not support TLS")),
        (format!("{by_address}?sslmode=disable"), Some("no encryption")),
        (format!("{by_address}?sslmode=verify-full&sslrootcert=ours.pem"), Some("not valid for name")),
        (format!("{by_address}?sslmode=require&sslrootcert=other.pem"), Some("invalid peer certificate")),
        (format!("{by_name}?sslmode=verify-full&hostaddr=127.0.0.1"), Some("invalid peer certificate")),
        (format!("{by_address}?sslmode=verify-ca"), Some("or a file as sslrootcert")),
        (format!("{by_address}?sslmode=s3cret"), Some("has an sslmode other than")),
        (format!("{by_address}?s3cret=1"), Some("is unknown")),
        (by_address.replace("pass@", "wrong@"), Some("password authentication failed")),
        (by_address.replace("%2F", "/"), Some("written as %40")),
        (by_address.replace("ethr:", "ethr:a@"), Some("written as %40")),
        (by_address.replace("postgres:", "mysql:"), Some("must start with postgres://")),
    ];
    for (url, refusal) in cases {
        let output = Workspace::finish(
            workspace.command(&["sync"]).env("ETHR_RESOLVER_INDEX_URL", &url).env("ETHR_RESOLVER_LOG", "debug"),
        )
        .await;
        assert!(!output.stderr.contains("s3cret"), "{}", output.stderr);
        match refusal {
            Some(cause) => output.assert_refused(cause),
            None => assert_eq!(output.ok(), "chain 8453: indexed through block 1", "{url}"),
        }
    }
}
