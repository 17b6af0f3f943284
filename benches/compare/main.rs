//! ethr-resolver beside ethr-did-resolver, as a Markdown table. `scripts/bench` runs it.

mod cold;
mod generated;
mod measure;
mod quota;
mod replicas;
mod scale;
mod soak;
#[allow(dead_code, unused_imports, reason = "the tests use the rest")]
#[path = "../../tests/it/support/mod.rs"]
mod support;
mod verified;
mod warm;

#[tokio::main]
async fn main() {
    // Cargo adds `--bench`.
    let chosen = Vec::from_iter(std::env::args().skip(1).filter(|argument| !argument.starts_with('-')));
    let is_chosen = |part: &str| chosen.iter().any(|name| name == part) || (chosen.is_empty() && part != "soak");
    if let Some(unknown) = chosen.iter().find(|name| {
        !["cold", "warm", "quota", "hourly", "verified", "scale", "replicas", "overload", "soak"]
            .contains(&name.as_str())
    }) {
        eprintln!(
            "there is no part `{unknown}`; choose among cold, warm, quota, hourly, verified, scale, replicas, overload and soak"
        );
        std::process::exit(2);
    }
    println!("| Work | ethr-resolver | Compared with | Ratio | Target | Met |\n| --- | --- | --- | --- | --- | --- |");
    let hourly = is_chosen("hourly").then(|| tokio::spawn(quota::hourly()));
    if is_chosen("cold") {
        cold::run().await;
    }
    if is_chosen("warm") {
        warm::run().await;
    }
    if is_chosen("quota") {
        quota::run().await;
    }
    if is_chosen("scale") {
        scale::run().await;
    }
    if is_chosen("verified") {
        verified::run().await;
    }
    if is_chosen("replicas") {
        replicas::run().await;
    }
    if is_chosen("overload") {
        soak::overload().await;
    }
    if is_chosen("soak") {
        soak::run().await;
    }
    if let Some(hourly) = hourly {
        hourly.await.unwrap();
    }
}
