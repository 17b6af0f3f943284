//! What the commands refuse, in which words, and that it costs nothing.

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use ethr_resolver::control::{Instruction, PrivateKey, Token};
use serde_json::json;

use super::{assert_denied, instruction, post, with_identity, words};
use crate::support::{AUDIENCE, did, identity};

#[tokio::test]
async fn propose_refuses_what_the_contract_would_and_what_would_do_harm() {
    let (managed, own, jwk) = with_identity().await;
    managed.new_key("b.jwk").await;
    let cases = [
        ("--add-key a.jwk".to_owned(), "already controls"),
        ("--remove-key b.jwk".to_owned(), "does not control"),
        ("--remove-key a.jwk".to_owned(), "1 of 0"),
        ("--add-key b.jwk --remove-key b.jwk".to_owned(), "both added and removed"),
        ("--add-key b.jwk --threshold 3".to_owned(), "3 of 2"),
        ("--threshold 0".to_owned(), "0 of 1"),
        ("--add-key config.toml".to_owned(), "config.toml: it is not a P-256 key"),
        (format!("--add-audience {AUDIENCE}"), "listed already"),
        ("--remove-audience other".to_owned(), "not listed"),
        ("--set-attribute a|0x|1|SetAttr|b=c".to_owned(), "without `|`"),
        ("--add-service Two-Words=https://a.example".to_owned(), "letters, digits or underscores"),
        ("--add-service A=a.example".to_owned(), "not a URL"),
        ("--remove-service A".to_owned(), "no service `A`"),
        ("--revoke-attribute did/svc/A=x".to_owned(), "nothing to revoke"),
        (format!("--set-attribute did/pub/JsonWebKey2020={jwk}"), "is a private key"),
        (format!("--set-attribute {}=x", "n".repeat(33)), "1 to 32 characters"),
        (format!("--set-attribute n={}", "v".repeat(4097)), "limit is 4096"),
        (["--set-attribute n=v"; 17].join(" "), "limit of 16"),
        ("--expires-in 1h".to_owned(), "nothing to propose"),
    ];
    for (flags, cause) in cases {
        let output = managed.run(&words(&format!("propose {own} {flags}"))).await;
        output.assert_refused(cause);
        assert!(output.stdout.is_empty() && !output.stderr.contains(jwk["d"].as_str().unwrap()));
    }
    managed.run(&["propose", &did(identity(1)), "--deactivate"]).await.assert_refused("not managed");
}

#[tokio::test]
async fn submit_and_the_relay_name_the_cause_and_spend_nothing() {
    let (managed, did, _) = with_identity().await;
    let mut keys: Vec<PrivateKey> = vec![managed.read("a.jwk").parse().unwrap()];
    keys.extend([managed.new_key("b.jwk").await.to_string().parse().unwrap(), PrivateKey::generate()]);
    let ran = managed.approve(&did, &words("--add-key b.jwk --threshold 2"), &["a.jwk"]).await;
    managed.submit(&ran, &[]).await.ok();
    let (relay, sent) = (managed.relay(&[]).await, managed.sent().await);
    managed.submit(&ran, &[]).await.assert_refused("expected 1; it already ran");

    let good = instruction(&managed, &managed.approve(&did, &words("--threshold 1"), &[]).await[0]);
    let with_field = |position: usize, value: &str| -> Instruction {
        let mut fields = Vec::from_iter(good.to_string().split('|').map(str::to_owned));
        fields[position] = value.to_owned();
        fields.join("|").parse().unwrap()
    };
    let sign = |instruction: &Instruction, key: usize, audience| {
        Token::sign(instruction, &keys[key], audience).unwrap().to_string()
    };
    let by = |instruction: Instruction, signers: [usize; 2]| {
        (signers.map(|key| sign(&instruction, key, Some(AUDIENCE))).to_vec(), instruction)
    };
    let beside_a = |token: String| (vec![sign(&good, 0, Some(AUDIENCE)), token], good.clone());
    // Only the contract minds this nesting, so its error has to be decoded.
    let deep = format!(
        r#"{{"aud":"{AUDIENCE}","nonce":"{}","a":{}{}}}"#,
        good.presentation_nonce(),
        "[".repeat(70),
        "]".repeat(70)
    );
    let cases = [
        ((vec![sign(&good, 0, Some(AUDIENCE))], good.clone()), 422, "1 of 2 approvals"),
        (by(good.clone(), [1, 1]), 422, "1 of 2 approvals; tokens from the same key count once"),
        (by(good.clone(), [0, 2]), 422, "token 2 is signed by a key that does not control this identity"),
        (
            beside_a(sign(&good, 1, Some("https://evil.example\u{1b}"))),
            422,
            "wrong audience: it names `https://evil.example\\u{1b}`",
        ),
        (beside_a(sign(&good, 1, None)), 422, "wrong audience: it names none"),
        (beside_a(managed.read(&ran[1])), 422, "token 2 does not approve this instruction"),
        (beside_a("junk".to_owned()), 400, "not a JWT"),
        (beside_a(sign_payload(&keys[1], &deep)), 422, "the contract refuses: a token's JSON is nested deeper"),
        (by(with_field(4, "0"), [0, 1]), 409, "has nonce 0, expected 1"),
        (by(with_field(4, "2"), [0, 1]), 409, "has nonce 2, expected 1"),
        (by(with_field(5, "1000"), [0, 1]), 422, "expired at 1970"),
        (by(with_field(1, "5"), [0, 1]), 422, "`eip155:5` is not configured"),
        (by(with_field(2, &format!("{:#x}", identity(1))), [0, 1]), 422, "is for the controller"),
        (by(with_field(3, &format!("{:#x}", identity(1))), [0, 1]), 422, "not managed"),
        (by(with_field(8, "3"), [0, 1]), 422, "3 of 2"),
    ];
    for ((tokens, instruction), status, cause) in cases {
        let mut files = Vec::new();
        for (number, text) in [&instruction.to_string()].into_iter().chain(&tokens).enumerate() {
            files.push(format!("case-{number}"));
            managed.workspace.write(&files[number], text);
        }
        managed.submit(&files, &[]).await.assert_refused(cause);
        assert_denied(
            &post(&relay, &json!({ "instruction": instruction.to_string(), "tokens": tokens })).await,
            status,
            cause,
        );
    }
    assert_eq!(managed.sent().await, sent);
}

fn sign_payload(key: &PrivateKey, payload: &str) -> String {
    use p256::ecdsa::{Signature, SigningKey, signature::Signer};
    let secret = BASE64_URL_SAFE_NO_PAD.decode(key.to_secret_jwk()["d"].as_str().unwrap()).unwrap();
    let message = [r#"{"alg":"ES256"}"#, payload].map(|part| BASE64_URL_SAFE_NO_PAD.encode(part)).join(".");
    let signature: Signature = SigningKey::from_slice(&secret).unwrap().sign(message.as_bytes());
    format!("{message}.{}", BASE64_URL_SAFE_NO_PAD.encode(signature.to_bytes()))
}

#[tokio::test]
async fn files_saved_on_windows_work_like_clean_ones() {
    let (managed, did, _) = with_identity().await;
    let as_utf16 = |name: &str| {
        let text = format!("\u{feff}{}\r\n", managed.read(name).replace('\n', "\r\n"));
        managed.workspace.write(name, Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes)));
    };
    ["a.jwk", "config.toml"].into_iter().for_each(as_utf16);
    let files = managed.approve(&did, &words("--add-audience other"), &["a.jwk"]).await;
    let explained = managed.run(&["explain", &files[0]]).await.stdout;
    files.iter().for_each(|name| as_utf16(name));
    assert_eq!(managed.run(&["explain", &files[0]]).await.stdout, explained);
    assert!(explained.contains(r#"Let the verifier "other" collect approvals"#), "{explained}");
    managed.submit(&files, &[]).await.ok();
}
