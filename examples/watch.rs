//! Prints each change on the first configured chain: `cargo run --example watch -- CONFIG`

use ethr_resolver::{Config, Resolver, Update};
use futures::StreamExt;

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let config = Config::from_file(std::env::args().nth(1).ok_or("usage: watch CONFIG")?.as_ref())?;
    let chain_id = config.networks.first().ok_or("no network is configured")?.chain_id;
    let mut updates = Resolver::one_shot(config)?.watch(chain_id, None).await?;
    while let Some(update) = updates.next().await {
        match update {
            Ok(Update::Advance(advance)) => {
                for event in advance.events {
                    println!("block {}: {} {:?}", event.block.number, event.identity, event.change);
                }
            }
            Ok(Update::Rollback { from_block, .. }) => println!("events from block {from_block} on are void"),
            Ok(_) => {}
            Err(error) => eprintln!("{error}; trying again"),
        }
    }
    Ok(())
}
