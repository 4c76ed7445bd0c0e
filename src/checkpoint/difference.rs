//! Refusing the checkpoint of another run, by the name of a setting that differs.
//!
//! An [identity](super::identity) stands for long lists by their hashes, and some of its fields cover
//! several settings. So a header also has *details*, which give those settings one by one. They only
//! choose the words of a refusal, and files of earlier releases have none.

use serde_json::{Value, json};

use super::identity::digest_of_doubles;
use crate::error::{Error, Result};
use crate::problem::HostedProblem;
use crate::solver::path::PathSettings;

/// The field of an identity that has one hash for the whole analysis form.
const ANALYSIS: &str = "analysis, bounds or their weights";
/// These fields of an identity change with other settings, so they are named only if no other differs.
const DEPENDENT_FIELDS: [&str; 3] = ["graph", "groups", "blocks"];

/// The settings within each field of an identity that covers several.
pub fn details(problem: &HostedProblem, path_settings: Option<&PathSettings>) -> Value {
    let numbers = |values: &Option<Vec<f64>>| match values.as_deref() {
        None => Value::Null,
        Some(&[only]) => json!(only),
        Some(values) => json!(digest_of_doubles(values.iter().copied())),
    };
    let analysis = problem.analysis.as_ref().map(|form| {
        let labels = form.labels.as_ref().map(|all| all.iter().map(|&label| label as f64));
        json!({
            "lower": numbers(&form.lower),
            "upper": numbers(&form.upper),
            "weights": numbers(&form.weights),
            "groups": labels.map(digest_of_doubles),
        })
    });
    let path = path_settings.map(|path| {
        let folds = (path.fold_count() > 0).then(|| path.fold_count());
        json!({ "lambdas": path.lambdas, "lambda_min_ratio": path.min_ratio, "folds": folds })
    });
    json!({ ANALYSIS: analysis, "path": path })
}

/// Compares the header of a checkpoint with the one that this run would write. A setting that either
/// lacks counts as unset. A method without a graph may go on with another partition.
pub fn compare(saved: &Value, own: &Value) -> Result<()> {
    let has_graph = !own["identity"]["graph"].is_null();
    let differences = differing_fields(&saved["identity"], &own["identity"]);
    let Some(name) = differences
        .filter(|&name| has_graph || name != "partition")
        .min_by_key(|name| DEPENDENT_FIELDS.iter().position(|dependent| dependent == name))
    else {
        return Ok(());
    };
    let difference = describe_detail(&saved["details"][name], &own["details"][name])
        .unwrap_or_else(|| describe_field(name, saved, own));
    let hint = if name == "graph" { " `graph` (which defaults to lattice:RANKS)" } else { "" };
    Err(Error::Setting(format!(
        "it was written {difference}; use the same{hint}, or leave out `resume`"
    )))
}

fn differing_fields<'a>(saved: &'a Value, own: &'a Value) -> impl Iterator<Item = &'a str> {
    let names = [own, saved].into_iter().filter_map(Value::as_object).flat_map(|all| all.keys());
    names.map(String::as_str).filter(|&name| saved[name] != own[name])
}

/// Names a setting that differs between the details of one field, if both headers have those.
fn describe_detail(saved: &Value, own: &Value) -> Option<String> {
    if saved.is_null() || own.is_null() {
        return None;
    }
    let name = differing_fields(saved, own).next()?;
    Some(describe_setting(&format!("`{name}`"), &saved[name], &own[name]))
}

/// Says how a field of the identity differs, where the details do not tell. Both values are headers.
fn describe_field(name: &str, saved: &Value, own: &Value) -> String {
    let has_details = !saved["details"][name].is_null();
    let saved = &saved["identity"][name];
    let own = &own["identity"][name];
    let are_both_set = !saved.is_null() && !own.is_null();
    match name {
        ANALYSIS if are_both_set && has_details => "with another `analysis` or `tv`".into(),
        ANALYSIS if are_both_set => {
            "with another `analysis`, `tv`, `lower`, `upper`, `weights` or `groups`".into()
        }
        ANALYSIS => describe_setting("`analysis`, `tv`, `lower` or `upper`", saved, own),
        "path" if saved.is_null() => "by a solve, and not by a path".into(),
        "path" if own.is_null() => "by a path, and not by a solve".into(),
        "path" if has_details => "with the rows in other `folds`".into(),
        "path" => "with other `lambdas`, `lambda_min_ratio` or `folds`".into(),
        "graph" => describe_graph(saved, own),
        "blocks" => "with A cut into other blocks".into(),
        _ => describe_setting(name, saved, own),
    }
}

/// An identity gives a graph as its number of nodes and a hash, with a comma between them.
fn describe_graph(saved: &Value, own: &Value) -> String {
    let size = |graph: &Value| Some(graph.as_str()?.split(',').next()?.to_owned());
    match (size(saved), size(own)) {
        (None, _) => "without a graph".into(),
        (Some(saved), Some(own)) if saved == own => format!("with another graph of {saved}"),
        (Some(saved), Some(own)) => format!("with a graph of {saved}, not {own}"),
        (Some(saved), None) => format!("with a graph of {saved}"),
    }
}

/// Gives both values of a setting, unless one is a hash.
fn describe_setting(name: &str, saved: &Value, own: &Value) -> String {
    let in_words = |value: &Value| if value.is_null() { "unset".into() } else { value.to_string() };
    if !is_hash(saved) && !is_hash(own) {
        format!("with {name} {}, not {}", in_words(saved), in_words(own))
    } else if saved.is_null() {
        format!("without {name}")
    } else if own.is_null() {
        format!("with {name}")
    } else {
        format!("with other {name}")
    }
}

fn is_hash(value: &Value) -> bool {
    value.as_str().is_some_and(|text| text.chars().all(|c| c.is_ascii_hexdigit()))
}

#[test]
fn a_file_without_details_resumes_and_is_refused_without_a_hash() {
    let old = json!({ "identity": { ANALYSIS: "00ff00ff00ff00ff", "tol": 1e-4 } });
    let mut own = old.clone();
    own["details"] = json!({ ANALYSIS: { "upper": 1.0 } });
    assert!(compare(&old, &own).is_ok());
    own["identity"][ANALYSIS] = json!("0123456789abcdef");
    let message = compare(&old, &own).unwrap_err().to_string();
    assert!(message.contains("`upper`") && !message.contains("00ff"), "{message}");
}
