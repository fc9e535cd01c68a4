//! YAML and JSON documents that remember where each value was written.

use std::fmt;

use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::Value;
use serde_saphyr::{Spanned, UserMessageFormatter};

use super::printable;
use crate::error::{Error, Result};

const MOST_DOCUMENTS: usize = 20_000;
const MOST_NODES: usize = 1_000_000;
const MOST_LEVELS: usize = 64;
/// How much aliases may repeat, in nodes.
const MOST_REPEATED: usize = 100_000;

/// A value, with aliases and merge keys resolved.
#[derive(Clone)]
pub struct Node {
    /// For a field, the line of its key.
    pub line: u64,
    content: Content,
}

#[derive(Clone)]
enum Content {
    Scalar(Value),
    List(Vec<Node>),
    Map(Vec<(String, Node)>),
}

/// Reads every document that is not empty. A message starts with the line.
pub fn documents(text: &str) -> Result<Vec<Node>> {
    // A snippet would print the lines around the fault, and they may be a Secret's.
    let options = serde_saphyr::options! {
        with_snippet: false,
        emit_comments: false,
        alias_limits: serde_saphyr::alias_limits! { max_total_replayed_events: MOST_REPEATED },
        budget: serde_saphyr::budget! {
            max_documents: MOST_DOCUMENTS,
            max_nodes: MOST_NODES,
            max_events: 3 * MOST_NODES,
            max_depth: MOST_LEVELS,
            enforce_alias_anchor_ratio: false,
        },
    };
    // Files that were joined each bring their own byte-order mark.
    let text = text.replace("\n\u{feff}", "\n");
    let documents: Vec<Spanned<Content>> =
        serde_saphyr::from_multiple_with_options(&text, options).map_err(|error| explain(&error, &text))?;
    Ok(documents.into_iter().map(Node::from).collect())
}

fn explain(error: &serde_saphyr::Error, text: &str) -> Error {
    use serde_saphyr::Error as Fault;
    let said = error.render_with_formatter(&UserMessageFormatter);
    let past_a_limit = ["budget", "too large", "too complex", "recursion limit"];
    let cause = match error.without_snippet() {
        Fault::DuplicateMappingKey { key, .. } => match key.as_deref().unwrap_or_default() {
            key @ ("apiVersion" | "kind") => format!("`{key}` is given twice; put a line of --- between manifests"),
            key => format!("`{key:.100}` is given twice; keep only one"),
        },
        Fault::NonFiniteFloat { .. } => "the value reads as an infinite number; put it in quotes".to_owned(),
        _ if past_a_limit.iter().any(|words| said.contains(words)) => format!(
            "the file is past a limit: {MOST_LEVELS} levels, {MOST_DOCUMENTS} documents, {MOST_NODES} nodes, or \
             {MOST_REPEATED} nodes and 64 MiB repeated by aliases"
        ),
        _ => format!("not valid YAML: {:.300}", said.split(" at line ").next().unwrap_or_default()),
    };
    // Text copied from a web page has these, and the parser stumbles on that line or the next.
    let line = error.location().map_or(0, |place| place.line());
    let near = (1..=line).zip(text.lines()).filter(|(number, _)| number + 1 >= line);
    let odd = near.filter(|(_, text)| text.contains('\u{a0}')).map(|(number, _)| number).next();
    let cause = cause
        + &odd
            .map(|line| format!("; line {line} has a no-break space, which YAML reads as a letter"))
            .unwrap_or_default();
    let place = error.location().map(|place| format!("line {}: ", place.line()));
    Error::invalid(place.unwrap_or_default() + &printable(&cause))
}

impl Node {
    pub fn value(&self) -> Value {
        match &self.content {
            Content::Scalar(value) => value.clone(),
            Content::List(items) => items.iter().map(Self::value).collect(),
            Content::Map(fields) => fields.iter().map(|(key, node)| (key.clone(), node.value())).collect(),
        }
    }

    pub fn fields(&self) -> &[(String, Self)] {
        if let Content::Map(fields) = &self.content { fields } else { &[] }
    }

    pub fn get(&self, key: &str) -> Option<&Self> {
        self.fields().iter().find(|(name, _)| name == key).map(|(_, node)| node)
    }

    pub fn items(&self) -> Option<&[Self]> {
        if let Content::List(items) = &self.content { Some(items) } else { None }
    }

    pub fn text(&self) -> Option<&str> {
        if let Content::Scalar(value) = &self.content { value.as_str() } else { None }
    }

    /// The line of what `message` is about: the path that it starts with, or the value there that it quotes.
    pub fn line_of(&self, message: &str) -> u64 {
        let field = self.fields().iter().find_map(|(key, node)| {
            let rest = message.strip_prefix(&*printable(key))?;
            rest.starts_with(['.', '[', ':']).then(|| node.line_of(rest.trim_start_matches('.')))
        });
        let item = || {
            let (index, rest) = message.strip_prefix('[')?.split_once(']')?;
            Some(self.items()?.get(index.parse::<usize>().ok()?)?.line_of(rest.trim_start_matches('.')))
        };
        let quoted = || {
            let cause = message.strip_prefix(": ")?;
            let mut children = self.fields().iter().map(|(_, node)| node).chain(self.items().into_iter().flatten());
            children.find(|node| node.text().is_some_and(|text| cause.starts_with(&format!("{text:?}"))))
        };
        field.or_else(item).unwrap_or_else(|| quoted().unwrap_or(self).line)
    }
}

impl From<Spanned<Content>> for Node {
    fn from(spanned: Spanned<Content>) -> Self {
        Self { line: spanned.defined.line(), content: spanned.value }
    }
}

impl<'de> Deserialize<'de> for Content {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(AnyContent)
    }
}

struct AnyContent;

macro_rules! scalars {
    ($($visit:ident: $type:ty),*) => {
        $(fn $visit<E>(self, value: $type) -> Result<Content, E> {
            Ok(Content::Scalar(value.into()))
        })*
    };
}

impl<'de> Visitor<'de> for AnyContent {
    type Value = Content;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("a value that JSON can hold")
    }

    scalars!(visit_bool: bool, visit_i64: i64, visit_u64: u64, visit_f64: f64, visit_str: &str);

    fn visit_unit<E>(self) -> Result<Content, E> {
        Ok(Content::Scalar(Value::Null))
    }

    fn visit_none<E>(self) -> Result<Content, E> {
        Ok(Content::Scalar(Value::Null))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Content, A::Error> {
        let items = std::iter::from_fn(|| list.next_element::<Spanned<Content>>().transpose());
        items.map(|item| item.map(Node::from)).collect::<Result<_, _>>().map(Content::List)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Content, A::Error> {
        let mut fields = Vec::new();
        while let Some((key, content)) = map.next_entry::<Spanned<String>, Content>()? {
            fields.push((key.value, Node { line: key.defined.line(), content }));
        }
        Ok(Content::Map(fields))
    }
}
