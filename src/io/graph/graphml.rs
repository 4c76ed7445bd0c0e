//! GraphML. Directions and data are ignored.

use std::collections::BTreeSet;

use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use super::labels::{Label, graph_of};
use crate::error::{Result, refuse};
use crate::graph::Graph;
use crate::io::formats::damaged;

fn attribute(element: &BytesStart, name: &str) -> Result<String> {
    let Some(attribute) = element.try_get_attribute(name).map_err(damaged)? else {
        refuse!("an element <{}> lacks its `{name}`", element.local_name().as_ref());
    };
    Ok(attribute.normalized_value(XmlVersion::Implicit1_0).map_err(damaged)?.into())
}

pub fn parse_graphml(text: &str) -> Result<Graph> {
    let mut reader = Reader::from_str(text);
    let mut ends = Vec::new();
    let mut graphs = 0;
    loop {
        match reader.read_event().map_err(damaged)? {
            Event::Start(element) | Event::Empty(element) => match element.local_name().as_ref() {
                // A node is recorded as a self-loop, so that it counts even if no edge reaches it.
                "node" => ends.push([attribute(&element, "id")?, attribute(&element, "id")?]),
                "edge" => {
                    ends.push([attribute(&element, "source")?, attribute(&element, "target")?])
                }
                "graph" => graphs += 1,
                "hyperedge" => refuse!("it has a hyperedge; give each link as an <edge>"),
                _ => {}
            },
            Event::End(element) if element.local_name().as_ref() == "graphml" => break,
            Event::Eof => return Err(damaged("</graphml> is missing")),
            _ => {}
        }
    }
    if graphs != 1 {
        refuse!("it holds {graphs} graphs, side by side or nested; save one alone");
    }
    // An id is text, so `1` and `1.0` are two nodes, though ids that are numbers sort by value.
    let mut ids = Vec::from_iter(BTreeSet::from_iter(ends.iter().flatten().map(String::as_str)));
    ids.sort_by_cached_key(|id| Label::new(id).natural());
    let labels = Vec::from_iter(ids.into_iter().map(Label::Name));
    let pairs = Vec::from_iter(ends.iter().map(|[u, v]| [Label::Name(u), Label::Name(v)]));
    graph_of(&labels, &pairs)
}
