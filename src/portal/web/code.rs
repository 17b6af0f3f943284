//! What a page shows for a wallet to scan, and gives a passkey to sign.

use std::fmt::Write;

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use qrcode::{Color, EcLevel, QrCode};

use crate::portal::{
    app::App,
    openid::{Dialect, offer_link, request_link},
    prompts::{Notice, Place, Prompt},
};

/// The white margin that scanners need, in modules.
const QUIET_ZONE: usize = 4;

/// What `wallet_codes.html` shows.
pub(super) struct WalletCodes {
    pub(super) current: Code,
    pub(super) older: Code,
    pub(super) notice: Option<Notice>,
}

pub(super) struct Code {
    pub(super) link: String,
    /// The side of the SVG's square.
    pub(super) size: usize,
    /// The dark modules, as an SVG path.
    pub(super) path: String,
}

/// What `passkey_form.html` asks for.
pub(super) struct PasskeyRequest {
    pub(super) prompt: String,
    pub(super) challenge: String,
    /// The one passkey that may answer; empty for any.
    pub(super) allowed: String,
}

impl WalletCodes {
    pub(super) fn offer(app: &App, place: Place) -> Self {
        Self::new(app, place, |dialect| offer_link(app, place, dialect))
    }

    pub(super) fn request(app: &App, prompt: &Prompt) -> Self {
        Self::new(app, prompt.place, |dialect| request_link(app, prompt, dialect))
    }

    fn new(app: &App, place: Place, link: impl Fn(Dialect) -> String) -> Self {
        Self {
            current: Code::new(link(Dialect::Final)),
            older: Code::new(link(Dialect::Draft)),
            notice: app.prompts.notices.get(&place),
        }
    }
}

impl Code {
    fn new(link: String) -> Self {
        // Our links are far below the format's limit of 2,953 bytes; without a picture, the link would still work.
        let code = QrCode::with_error_correction_level(&link, EcLevel::L).ok();
        let (width, modules) = code.map_or((1, Vec::new()), |code| (code.width(), code.into_colors()));
        let mut path = String::new();
        for (y, row) in (QUIET_ZONE..).zip(modules.chunks(width)) {
            let mut x = QUIET_ZONE;
            for run in row.chunk_by(PartialEq::eq) {
                if run[0] == Color::Dark {
                    let _ = write!(path, "M{x} {y}h{0}v1h-{0}z", run.len());
                }
                x += run.len();
            }
        }
        Self { link, size: width + 2 * QUIET_ZONE, path }
    }
}

impl PasskeyRequest {
    pub(super) fn new(prompt: &Prompt) -> Self {
        Self {
            prompt: prompt.id.clone(),
            challenge: BASE64_URL_SAFE_NO_PAD.encode(prompt.nonce),
            allowed: String::new(),
        }
    }
}
