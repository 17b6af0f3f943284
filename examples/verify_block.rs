//! Checks a real block's header, receipts and storage proof, as `verify = true` would: `verify_block FILE`.
//!
//! The file is JSON with a node's answers as `header`, `receipts` and, if wanted, `proof`.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let path = std::env::args().nth(1).ok_or("give a JSON file with `header`, `receipts` and perhaps `proof`")?;
    let json = std::fs::read_to_string(path)?;
    for line in ethr_resolver::verify_block(json.trim_start_matches('\u{feff}')).map_err(|error| error.to_string())? {
        println!("ok: {line}");
    }
    Ok(())
}
