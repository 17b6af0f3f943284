//! The image, as `scripts/test-container` builds it.

#[allow(dead_code, unused_imports, reason = "the other tests use the rest")]
#[path = "it/support/mod.rs"]
mod support;

use serde_json::json;
use support::*;
use testcontainers::{
    GenericImage, ImageExt,
    bollard::Docker,
    core::{ExecCommand, WaitFor},
    runners::AsyncRunner,
};

const NAME: &str = "localhost/ethr-resolver";

#[tokio::test]
async fn the_image_resolves_a_managed_did_and_keeps_its_index() {
    let no_image = "this needs a container engine that has the image; run scripts/test-container";
    let engine = Docker::connect_with_defaults().expect(no_image);
    let image = engine.inspect_image(&format!("{NAME}:test")).await.expect(no_image);
    let (megabytes, settings) = (image.size.unwrap() as f64 / 1e6, image.config.unwrap());
    println!("the image takes {megabytes:.1} MB");
    assert!(megabytes < 30.0 && settings.user.as_deref() == Some("65532:65532"));
    assert!(settings.env.unwrap().contains(&"ETHR_RESOLVER_LISTEN=0.0.0.0:8080".to_owned()));

    let managed = Managed::start().await;
    let key = managed.new_key("admin.jwk").await;
    let did = managed.create("admin.jwk").await;
    let proxy = Proxy::start(&managed.anvil.url).await;
    // The container shares the host's network, to reach anvil on loopback, so it must not take a port in use.
    let listen = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let container = GenericImage::new(NAME, "test")
        .with_wait_for(WaitFor::message_on_stderr("listening on"))
        .with_host_config_modifier(|host| host.network_mode = Some("host".to_owned()))
        .with_readonly_rootfs(true)
        .with_env_var("ETHR_RESOLVER_LISTEN", listen.to_string())
        .with_env_var("ETHR_RESOLVER_8453_RPC", proxy.url.replace("127.0.0.1", "localhost"))
        .with_env_var("ETHR_RESOLVER_8453_REGISTRY", managed.anvil.registry.to_string())
        .with_env_var("ETHR_RESOLVER_8453_CONTROLLERS", managed.controller().to_string())
        .with_env_var("ETHR_RESOLVER_8453_INDEX", "true");
    let container = container.start().await.unwrap();

    let with_options = format!("{}?{}", encoded(&did), encoded(r#"{"noCache":true}"#));
    let assert_resolves = async || {
        eventually("the index serves", async || {
            let Ok(ready) = http().get(format!("http://{listen}/ready")).send().await else { return false };
            ready.json::<serde_json::Value>().await.unwrap()["networks"][0]["index"]["serving"] == true
        })
        .await;
        for request in [&did, &with_options] {
            let request = http().get(format!("http://{listen}/1.0/identifiers/{request}"));
            let reply = Reply::to(request.header("accept", "application/did-resolution,application/did+ld+json")).await;
            assert_eq!(reply.document()["verificationMethod"][1]["publicKeyJwk"]["x"], key["x"]);
            assert_eq!(reply.body["didDocumentMetadata"]["identityController"]["threshold"], 1);
        }
    };
    assert_resolves().await;
    let succeeds = async |command: &[String]| {
        let Ok(mut run) = container.exec(ExecCommand::new(command)).await else { return false };
        run.stdout_to_vec().await.is_ok() && run.exit_code().await.is_ok_and(|code| code == Some(0))
    };
    let inspected = engine.inspect_container(container.id(), None).await.unwrap();
    assert!(succeeds(&inspected.config.unwrap().healthcheck.unwrap().test.unwrap()[1..]).await);
    assert!(!succeeds(&["/bin/sh", "-c", "true"].map(String::from)).await);

    container.stop_with_timeout(Some(30)).await.unwrap();
    assert_eq!(container.exit_code().await.unwrap(), Some(0));
    // Only the stored index can answer now.
    proxy.edit_answers(|call, answer| {
        if call["method"] == "eth_getLogs" {
            *answer = json!({ "id": call["id"], "error": { "code": 4444, "message": "pruned history unavailable" } });
        }
    });
    container.start().await.unwrap();
    assert_resolves().await;
}
