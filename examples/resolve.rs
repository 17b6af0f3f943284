//! Prints a DID's keys: `cargo run --example resolve -- CONFIG DID`

use ethr_resolver::{Config, Resolver};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let [_, config, did] = &Vec::from_iter(std::env::args())[..] else {
        return Err("usage: resolve CONFIG DID".into());
    };
    let resolver = Resolver::one_shot(Config::from_file(config.as_ref())?)?;
    let resolution = resolver.resolve(did).await?;
    println!("as of block {}, deactivated: {}", resolution.block().number, resolution.metadata().deactivated);
    for method in &resolution.document().verification_method {
        println!("{} {:?}", method.id, method.material);
    }
    Ok(())
}
