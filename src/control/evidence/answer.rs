//! Finding the tokens in whatever OpenID4VP 1.0 and its drafts let a wallet send.

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use serde_json::{Map, Value};

use super::token::{MAX_TOKENS, Token};
use crate::{
    control::error::{Error, invalid},
    text::excerpt,
};

/// An envelope, a signed response, its `vp_token`, a query's list and the presentation, each perhaps as JSON in a string.
const MAX_WRAPPERS: usize = 12;
/// The parameters of an authorization response, by which one is told from the contents of a `vp_token`.
const RESPONSE_PARAMETERS: [&str; 7] =
    ["vp_token", "response", "error", "state", "code", "id_token", "presentation_submission"];
const NO_KEY_BINDING: &str = "the SD-JWT has no key-binding JWT; ask the wallet for holder binding";

impl Token {
    /// Finds the tokens in a wallet's answer: a VP JWT, an SD-JWT presentation, or an OpenID4VP response that holds
    /// either, as a form, a redirect URL, JSON, a signed JWT or a Digital Credentials envelope.
    ///
    /// Of an SD-JWT only the key-binding JWT is kept. Presentations of other kinds are passed over, unless there are no
    /// others; the error then says what the answer holds.
    pub fn extract(answer: &str) -> Result<Vec<Self>, Error> {
        let mut search = Search::default();
        search.text(answer, Place::default())?;
        match (search.tokens.is_empty(), search.passed_over) {
            (false, _) => Ok(search.tokens),
            (true, reason) => Err(invalid(reason.unwrap_or_else(|| "it holds no token".to_owned()))),
        }
    }
}

#[derive(Default)]
struct Search {
    tokens: Vec<Token>,
    /// Why the first presentation that cannot approve was passed over.
    passed_over: Option<String>,
}

#[derive(Clone, Copy, Default)]
struct Place {
    depth: usize,
    /// There, a member's name is the verifier's own query id, and means nothing.
    is_in_vp_token: bool,
}

impl Search {
    fn value(&mut self, value: &Value, outer: Place) -> Result<(), Error> {
        let place = Place { depth: outer.depth + 1, ..outer };
        if place.depth > MAX_WRAPPERS {
            return Err(invalid(format!("the vp_token is nested deeper than the limit of {MAX_WRAPPERS}")));
        }
        match value {
            Value::String(text) => self.text(text, place),
            Value::Array(items) => items.iter().try_for_each(|item| self.value(item, place)),
            Value::Object(members) => self.object(members, place),
            _ => Err(invalid("the vp_token holds something that is not a presentation")),
        }
    }

    fn object(&mut self, members: &Map<String, Value>, place: Place) -> Result<(), Error> {
        let text = |name: &str| members.get(name).and_then(Value::as_str);
        if let Some(inner) = members.get("vp_token") {
            return self.value(inner, Place { is_in_vp_token: true, ..place });
        }
        if members.contains_key("@context") {
            return match text("id").filter(|id| id.starts_with("data:")) {
                Some(enveloped) => self.text(enveloped, place),
                None => self.pass_over("it is a JSON-LD presentation, and only one that is a JWT can approve"),
            };
        }
        if text("payload").is_some() && (members.contains_key("protected") || members.contains_key("signatures")) {
            // An SD-JWT in the JSON serialization of JWS.
            let header = members.get("header").or_else(|| members.get("signatures")?.get(0)?.get("header"));
            return match header.and_then(|header| header["kb_jwt"].as_str()) {
                Some(key_binding) => self.text(key_binding, place),
                None => self.pass_over(NO_KEY_BINDING),
            };
        }
        if !place.is_in_vp_token {
            let data = members.get("data").filter(|_| text("protocol").is_some());
            if let Some(inner) = data.or(members.get("response").filter(|response| response.is_string())) {
                return self.value(inner, place);
            }
            if let Some(code) = text("error") {
                let description = text("error_description").map(|text| format!(": {}", excerpt(text)));
                let (code, description) = (excerpt(code), description.unwrap_or_default());
                return Err(invalid(format!("the wallet answered with the error `{code}`{description}")));
            }
            if ["state", "code", "id_token", "presentation_submission"].iter().any(|name| members.contains_key(*name)) {
                let names = excerpt(&Vec::from_iter(members.keys().map(String::as_str)).join("`, `"));
                return Err(invalid(format!("the answer holds `{names}` and no `vp_token`")));
            }
        }
        members.values().try_for_each(|inner| self.value(inner, place))
    }

    fn text(&mut self, text: &str, place: Place) -> Result<(), Error> {
        let text = text.trim();
        if text.starts_with(['{', '[', '"']) {
            let json = serde_json::from_str(text);
            return self
                .value(&json.map_err(|error| invalid(format!("it is not JSON at line {}", error.line())))?, place);
        }
        if let Some(parameters) = response_parameters(text) {
            return self.value(&parameters.into(), place);
        }
        // One presentation a line, or else one that a mail program has wrapped.
        let lines = Vec::from_iter(text.split_whitespace().take(MAX_TOKENS + 1));
        if lines.len() > 1 {
            let one_a_line = lines.iter().map(|line| Token::parse(approving_jwt(line).map_err(invalid)?));
            if let Ok(tokens) = one_a_line.collect::<Result<Vec<_>, _>>() {
                return self.keep(tokens);
            }
        }
        if lines.is_empty() { Ok(()) } else { self.compact(&String::from_iter(text.split_whitespace()), place) }
    }

    /// One JWT or SD-JWT, perhaps as the `data:` URL of an enveloped presentation.
    fn compact(&mut self, text: &str, place: Place) -> Result<(), Error> {
        let enveloped = text.strip_prefix("data:").and_then(|url| url.split_once([',', ';']));
        let text = enveloped.map_or(text, |(_, content)| content);
        if is_mdoc(text) {
            return self.pass_over("it is an ISO mdoc, and only a presentation that is a JWT can approve");
        }
        let jwt = match approving_jwt(text) {
            Ok(jwt) => jwt,
            Err(reason) if reason == NO_KEY_BINDING => return self.pass_over(reason),
            Err(reason) => return Err(invalid(reason)),
        };
        // A signed response (JARM) is only a wrapper, whoever signed it.
        let payload = decoded_part(jwt, 1);
        let is_error = payload.get("error").is_some() && payload.get("nonce").is_none();
        if !place.is_in_vp_token && (payload.get("vp_token").is_some() || is_error) {
            return self.value(&payload, place);
        }
        match Token::parse(jwt) {
            Ok(token) => self.keep(vec![token]),
            Err(error) if decoded_part(jwt, 0)["alg"].as_str().is_some_and(|alg| alg != "ES256") => {
                self.pass_over(&error.to_string())
            }
            Err(error) => Err(error),
        }
    }

    fn keep(&mut self, tokens: Vec<Token>) -> Result<(), Error> {
        self.tokens.extend(tokens);
        if self.tokens.len() > MAX_TOKENS {
            return Err(invalid(format!("there are more tokens than the limit of {MAX_TOKENS}")));
        }
        Ok(())
    }

    fn pass_over(&mut self, reason: &str) -> Result<(), Error> {
        self.passed_over.get_or_insert_with(|| reason.to_owned());
        Ok(())
    }
}

/// The parameters of a response that came as a form, or in the fragment or query of a redirect URL.
fn response_parameters(text: &str) -> Option<Map<String, Value>> {
    let url = url::Url::parse(text).ok();
    let places = url.as_ref().map_or([Some(text), None], |url| [url.fragment(), url.query()]);
    places.into_iter().flatten().filter(|form| form.contains('=')).find_map(|form| {
        let pairs = url::form_urlencoded::parse(form.as_bytes());
        let parameters = Map::from_iter(pairs.map(|(name, value)| (name.into_owned(), value.into())));
        RESPONSE_PARAMETERS.iter().any(|name| parameters.contains_key(*name)).then_some(parameters)
    })
}

/// The JWT of a presentation that carries the nonce. The parts of an SD-JWT are joined by `~`, and only JWTs have dots.
fn approving_jwt(presentation: &str) -> Result<&str, &'static str> {
    if !presentation.contains('~') {
        return Ok(presentation);
    }
    let has_type = |jwt: &str, wanted: &str| {
        decoded_part(jwt, 0)["typ"].as_str().is_some_and(|typ| typ.to_ascii_lowercase().ends_with(wanted))
    };
    let jwts = Vec::from_iter(presentation.split('~').filter(|part| part.contains('.')).take(4));
    let is_bound = |last: &str| presentation.ends_with(last) || has_type(last, "kb+jwt");
    match jwts[..] {
        // W3C's VP as an SD-JWT, which the holder signs itself.
        [only] if has_type(only, "vp+sd-jwt") => Ok(only),
        [_, last] if is_bound(last) => Ok(last),
        [holder, _, last] if has_type(holder, "vp+sd-jwt") && is_bound(last) => Ok(last),
        [] | [_] | [_, _] => Err(NO_KEY_BINDING),
        _ => Err("a broken token, or an SD-JWT with no key-binding JWT, runs into the next one"),
    }
}

/// A JWT's header (0) or payload (1); null if it is not JSON.
fn decoded_part(jwt: &str, position: usize) -> Value {
    let bytes = jwt.split('.').nth(position).and_then(|part| BASE64_URL_SAFE_NO_PAD.decode(part).ok());
    bytes.and_then(|json| serde_json::from_slice(&json).ok()).unwrap_or_default()
}

/// A `DeviceResponse` is a CBOR map, in base64url, that has `documents`.
fn is_mdoc(text: &str) -> bool {
    let cbor = BASE64_URL_SAFE_NO_PAD.decode(text.trim_end_matches('=')).unwrap_or_default();
    matches!(cbor[..], [0xa0..=0xbf, ..]) && cbor.windows(9).any(|bytes| bytes == b"documents")
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;
    use crate::{
        control::evidence::token::tests::{jwt, jwt_with},
        testing::seeded,
    };

    /// `{"version": "1.0", "documents": [], "status": 0}`
    const MDOC: &str = "o2d2ZXJzaW9uYzEuMGlkb2N1bWVudHOAZnN0YXR1cwA";

    #[test]
    fn every_wrapping_gives_the_key_binding_jwt_alone() {
        let token = jwt(r#"{"nonce":"n"}"#);
        let presentation = format!("{}~WyJzYWx0Il0~{token}", jwt(r#"{"_sd":["a"]}"#));
        let by_query = json!({ "member": [presentation] });
        let holder = jwt_with(r#"{"alg":"ES256","typ":"vp+sd-jwt"}"#, r#"{"nonce":"n","aud":"a"}"#);
        let encoded = String::from_iter(url::form_urlencoded::byte_serialize(by_query.to_string().as_bytes()));
        let signed_response =
            jwt_with(r#"{"alg":"EdDSA"}"#, &json!({ "vp_token": by_query, "nonce": "other" }).to_string());
        let unbound = format!("{}~WyJzYWx0Il0~", jwt("{}"));
        let answers = [
            format!("{holder}~{presentation}"),
            format!("{}~{token}", jwt("{}")),
            format!("response={signed_response}"),
            json!({ "response": signed_response }).to_string(),
            json!({ "protocol": "openid4vp-v1-signed", "data": { "vp_token": by_query } }).to_string(),
            json!({ "protocol": "openid4vp", "data": json!({ "vp_token": by_query }).to_string() }).to_string(),
            format!("https://verifier.example/cb?from=app#vp_token={encoded}&state=s"),
            format!("https://verifier.example/cb?vp_token={encoded}"),
            json!({ "vp_token": { "error": [presentation], "licence": [MDOC], "other": [unbound] } }).to_string(),
            json!({ "vp_token": [{ "payload": "e30", "protected": "e30", "header": { "kb_jwt": token } }] })
                .to_string(),
            json!({ "payload": "e30", "signatures": [{ "header": { "kb_jwt": token } }] }).to_string(),
            json!({ "@context": [], "id": format!("data:application/vp+jwt,{token}") }).to_string(),
            format!("{}\n{}\n", &token[..30], &token[30..]),
            json!({ "vp_token": presentation, "presentation_submission": { "id": 1 } }).to_string(),
            json!({ "vp_token": by_query.to_string() }).to_string(),
            url::form_urlencoded::Serializer::new(String::new())
                .extend_pairs([("state", "s"), ("vp_token", &by_query.to_string())])
                .finish(),
            by_query.to_string(),
            presentation,
        ];
        for answer in answers {
            let found = Token::extract(&answer).unwrap();
            assert_eq!(Vec::from_iter(found.iter().map(Token::to_string)), [token.as_str()], "{answer}");
            assert!(!found[0].holds_credential());
        }
        let key_binding = jwt_with(r#"{"alg":"ES256","typ":"kb+jwt"}"#, r#"{"nonce":"n"}"#);
        for (answer, approval) in
            [(format!("{holder}~WyJzYWx0Il0~"), &holder), (format!("{unbound}{key_binding}~"), &key_binding)]
        {
            assert_eq!(Token::extract(&answer).unwrap()[0].to_string(), *approval);
        }
    }

    #[test]
    fn what_cannot_approve_is_refused_by_its_cause() {
        let good = jwt(r#"{"nonce":"n"}"#);
        let cases = [
            (format!("{good}~WyJzYWx0Il0~"), "no key-binding JWT"),
            (format!("{good}~WyJzYWx0Il0~\n{good}~{good}"), "no key-binding JWT"),
            (jwt(r#"{"nonce":"a","\u006eonce":"b"}"#), "twice"),
            (jwt(r#"{"vp":{"nonce":"n"}}"#), "no top-level `nonce`"),
            (jwt(r#"["n"]"#), "not a JSON object"),
            (jwt(&format!(r#"{{"nonce":"{}"}}"#, "n".repeat(32_768))), "the limit is 32768"),
            (jwt_with(r#"{"alg":"none"}"#, "{}"), "only ES256"),
            ("a.b.c.d.e".to_owned(), "encrypted"),
            (json!(vec![good; MAX_TOKENS + 1]).to_string(), "limit of 32"),
            ("vp_token=".repeat(1000), "nested deeper"),
            (" \n".to_owned(), "no token"),
            ("response=a.b.c.d.e".to_owned(), "encrypted"),
            (json!({ "protocol": "openid4vp-v1-signed", "data": { "response": "a..c.d.e" } }).to_string(), "encrypted"),
            (
                "https://a.example/cb#error=access_denied&error_description=No%0Athanks".to_owned(),
                "`access_denied`: No\\nthanks",
            ),
            (json!({ "protocol": "p", "data": { "error": "invalid_request" } }).to_string(), "`invalid_request`"),
            (format!("response={}", jwt(r#"{"error":"access_denied"}"#)), "`access_denied`"),
            ("id_token=a.b.c&state=s".to_owned(), "holds `id_token`, `state` and no `vp_token`"),
            (json!({ "vp_token": { "q": [MDOC] } }).to_string(), "mdoc"),
            (json!({ "vp_token": { "@context": [], "proof": {} } }).to_string(), "JSON-LD"),
        ];
        for (answer, cause) in cases {
            let error = Token::extract(&answer).unwrap_err().to_string();
            assert!(error.contains(cause), "{cause}: {error}");
        }
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn damage_never_makes_an_issuer_s_jwt_the_approval(at: prop::sample::Index, junk in "[^~]{0,3}", form in 0..3_usize) {
            let (issuer, key_binding) = (jwt(r#"{"nonce":"issuer"}"#), jwt(r#"{"nonce":"n"}"#));
            let presentation = format!("{issuer}~WyJzYWx0Il0~{key_binding}");
            let envelope = json!({ "protocol": "p", "data": { "vp_token": { "q": [presentation] } } }).to_string();
            let mut answer = [presentation.clone(), format!("vp_token={presentation}"), envelope][form].clone();
            let at = at.index(answer.len());
            answer.replace_range(at..=at, &junk);
            let tokens = Token::extract(&answer).unwrap_or_default();
            prop_assert!(tokens.iter().all(|token| token.to_string() != issuer), "{answer}");
        }

        #[test]
        fn damage_is_read_or_refused_in_printable_words(at: prop::sample::Index, junk in "(?s).{0,3}") {
            let mut answer = json!({ "vp_token": [jwt(r#"{"nonce":"n"}"#)] }).to_string();
            let at = at.index(answer.len());
            answer.replace_range(at..=at, &junk);
            match Token::extract(&answer) {
                Ok(tokens) => prop_assert_eq!(tokens.len(), 1),
                Err(error) => prop_assert!(!error.to_string().contains(char::is_control)),
            }
        }
    }
}
