//! The driver, over real HTTP.

mod failures;
mod negotiation;
mod operations;
mod requests;

use alloy_primitives::Address;

use crate::support::*;

/// A driver whose node is behind a proxy, with one live and one deactivated identity.
struct Scene {
    anvil: Anvil,
    proxy: Proxy,
    server: Server,
    did: String,
    gone: String,
    _workspace: Workspace,
}

impl Scene {
    async fn new() -> Self {
        Self::with("", "").await
    }

    /// Block 2 adds a key and block 3 two services.
    async fn with(top_level_keys: &str, network_keys: &str) -> Self {
        let anvil = Anvil::start().await;
        let (live, gone) = (identity(1), identity(2));
        anvil.mine([attribute(live, "did/pub/JsonWebKey2020/sigAuth", p256_point(1), FOREVER)]).await;
        let services = [("did/svc/Hub", "https://hub.example/files"), ("did/svc/Note", "Grüße")];
        let services = services.map(|(name, value)| attribute(live, name, value, FOREVER));
        anvil.mine(services.into_iter().chain([owner(gone, Address::ZERO)])).await;
        let proxy = Proxy::start(&anvil.url).await;
        let network = anvil.config(&format!("{}/v2/SECRET?key=SECRET", proxy.url));
        let workspace = Workspace::new(&format!("{top_level_keys}\n{network}{network_keys}"));
        Self { server: workspace.serve().await, anvil, proxy, did: did(live), gone: did(gone), _workspace: workspace }
    }
}
