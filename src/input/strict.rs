//! Parsing a spec so that a mistake is named, and never read as something else.

use serde::de::DeserializeOwned;
use serde_json::Value;

use super::printable;
use crate::error::{Error, Result};

/// Parses a spec. The message starts with the field's path, and offers the name that a misspelt one resembles.
pub fn parse<T: DeserializeOwned>(value: &Value) -> Result<T> {
    serde_path_to_error::deserialize(value).map_err(|error| {
        let cause = explain(&error.inner().to_string());
        let message = if error.path().iter().next().is_some() { format!("{}: {cause}", error.path()) } else { cause };
        Error::invalid(printable(&message))
    })
}

/// The known word that `word` is most likely a misspelling of.
pub fn closest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let plain = |word: &str| word.chars().take(100).collect::<String>().to_lowercase().replace(['-', '_', ' '], "");
    let word = plain(word);
    // The tools' own flags are the likeliest slip: keep-daily for daily.
    let forms = [word.as_str(), word.strip_prefix("keep").unwrap_or(&word)];
    let likeness = |name: &str| {
        forms.iter().map(|form| strsim::normalized_damerau_levenshtein(form, &plain(name))).fold(0.0, f64::max)
    };
    let scored = known.into_iter().map(|name| (likeness(name), name));
    scored.filter(|(score, _)| *score >= 0.6).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, name)| name)
}

/// Rewords serde's messages, which speak of Rust's types.
fn explain(message: &str) -> String {
    let Some((found, expected)) = message.rsplit_once(", expected ") else { return message.to_owned() };
    for (prefix, noun) in [("unknown field `", "field"), ("unknown variant `", "value")] {
        if let Some(word) = found.strip_prefix(prefix).and_then(|rest| rest.strip_suffix('`')) {
            let known: Vec<&str> = expected.split('`').skip(1).step_by(2).collect();
            return match closest(word, known.iter().copied()) {
                Some(name) => format!("unknown {noun} `{word}`; did you mean `{name}`?"),
                None => format!("unknown {noun} `{word}`; use one of {}", known.join(", ")),
            };
        }
    }
    let found = found.strip_prefix("invalid type: ").unwrap_or(found).replace("sequence", "a list");
    let expected = match expected {
        "a sequence" => "a list, such as [a, b]",
        "a boolean" => "true or false",
        "a string" if found.contains('`') => "text; put it in quotes, and give a duration its unit",
        other if other.starts_with("struct ") => "a map of fields",
        other => other,
    };
    format!("found {found}, expected {expected}")
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::policy::PolicySpec;

    #[test]
    fn messages_name_the_field_and_the_fix() {
        for (spec, message) in [
            (json!({"keep": {"dayly": 7}}), "keep.dayly: unknown field `dayly`; did you mean `daily`?"),
            (json!({"keep": {"keep-last": 7}}), "keep.keep-last: unknown field `keep-last`; did you mean `last`?"),
            (json!({"forget": {"\x1b": 7}}), r"forget.\u{1b}: unknown field `\u{1b}`; use one of ids, unchanged"),
            (json!({"mode": "enforce"}), "mode: unknown value `enforce`; did you mean `Enforce`?"),
            (json!({"groupBy": "host"}), r#"groupBy: found string "host", expected a list, such as [a, b]"#),
            (json!({"keep": 7}), "keep: found integer `7`, expected a map of fields"),
            (json!({}), "missing field `repositoryRef`"),
        ] {
            assert_eq!(parse::<PolicySpec>(&spec).unwrap_err(), Error::invalid(message));
        }
    }
}
