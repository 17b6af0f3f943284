//! The driver's page for any DID, and its history route.

use serde_json::Value;

use crate::support::{Anvil, FOREVER, Workspace, attribute, did, encoded, identity};

#[tokio::test]
async fn the_page_keeps_chain_text_as_text_and_the_history_equals_the_commands() {
    let anvil = Anvil::start().await;
    let (holder, did) = (identity(1), did(identity(1)));
    let first = anvil.mine([attribute(holder, "did/svc/Site", r#"https://a.example/"><script>"#, FOREVER)]).await;
    anvil.mine([attribute(holder, "did/svc/Trap", "javascript:alert(1)//\u{202e}", FOREVER)]).await;
    let workspace = Workspace::new(&anvil.config(&anvil.url));
    let server = workspace.serve().await;

    let found = server.get(&format!("/identity?did=+{}", encoded(&did))).await;
    let page = server.get(&format!("{}?noCache=true", found.header("location"))).await;
    let html = page.body.as_str().unwrap();
    assert!(html.contains(r#"href="https://a.example/%22%3E%3Cscript%3E""#) && html.contains("javascript:alert(1)"));
    assert!(!html.contains("<script") && !html.contains("href=\"javascript") && !html.contains('\u{202e}'));
    assert!(page.header("content-security-policy").contains("default-src 'none'"));
    let past = server.get(&format!("/identity/{did}?versionId={first}")).await.body.to_string();
    assert!(past.contains("This is a past version") && past.contains("after the version asked for"));

    let printed: Value = serde_json::from_str(workspace.run(&["history", &did, "--json"]).await.ok()).unwrap();
    assert_eq!(server.get(&format!("/1.0/history/{}", encoded(&did))).await.body, printed);
    assert_eq!(server.get(&format!("/1.0/history/{did}?versionId={first}")).await.body[1]["outcome"], "later");
    for route in ["/identity/", "/1.0/history/"] {
        let wrong = server.get(&format!("{route}did:ethr:%3Cb%3E")).await;
        assert!(wrong.status == 400 && wrong.body.to_string().contains("nvalid DID"));
    }
    drop(anvil);
    let failed = server.get(&format!("/identity/{did}")).await;
    assert!(failed.status == 500 && !failed.body.to_string().contains("a.example"));
}
