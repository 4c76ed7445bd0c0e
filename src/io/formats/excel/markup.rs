//! What a workbook's XML says, and the crate that reads its cells does not pass on.

use std::fs::File;
use std::io::BufReader;
use std::path::Path;

use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use crate::error::Result;
use crate::io::formats::damaged;
use crate::io::table::Hidden;

/// The member of the archive that lists the sheets and the workbook's settings.
pub const WORKBOOK: &str = "xl/workbook.xml";
/// The member of the archive that says which member holds each sheet.
const RELATIONSHIPS: &str = "xl/_rels/workbook.xml.rels";

/// Gives `visit` each element of this member of the archive, with its name. A missing member has none.
fn each_element(path: &Path, member: &str, mut visit: impl FnMut(&str, &BytesStart)) -> Result<()> {
    let mut archive = zip::ZipArchive::new(File::open(path).map_err(damaged)?).map_err(damaged)?;
    let Ok(xml) = archive.by_name(member) else { return Ok(()) };
    let mut reader = Reader::from_reader(BufReader::new(xml));
    reader.config_mut().check_end_names = false;
    let mut buffer = Vec::new();
    loop {
        match reader.read_event_into(&mut buffer).map_err(damaged)? {
            Event::Start(element) | Event::Empty(element) => {
                visit(element.local_name().as_ref(), &element)
            }
            Event::Eof => return Ok(()),
            _ => {}
        }
        buffer.clear();
    }
}

fn attribute(element: &BytesStart, name: &str) -> Option<String> {
    let mut attributes = element.attributes().flatten();
    let found = attributes.find(|attribute| attribute.key.local_name().as_ref() == name)?;
    Some(found.normalized_value(XmlVersion::Implicit1_0).ok()?.into())
}

fn is_set(element: &BytesStart, name: &str) -> bool {
    matches!(attribute(element, name).as_deref(), Some("1" | "true"))
}

/// True if the workbook asks to be recalculated when it is opened.
pub fn awaits_recalculation(path: &Path) -> Result<bool> {
    let mut is_asked = false;
    each_element(path, WORKBOOK, |name, element| {
        is_asked |= name == "calcPr" && is_set(element, "fullCalcOnLoad");
    })?;
    Ok(is_asked)
}

/// The member of the archive that holds this sheet.
fn member_of(path: &Path, sheet: &str) -> Result<Option<String>> {
    let mut id = None;
    each_element(path, WORKBOOK, |name, element| {
        if name == "sheet" && attribute(element, "name").as_deref() == Some(sheet) {
            id = attribute(element, "id");
        }
    })?;
    let mut target = None;
    each_element(path, RELATIONSHIPS, |name, element| {
        if name == "Relationship" && attribute(element, "Id") == id {
            target = attribute(element, "Target");
        }
    })?;
    Ok(target.map(|target| {
        target.strip_prefix('/').map_or_else(|| format!("xl/{target}"), String::from)
    }))
}

/// The rows and the columns of a sheet that were hidden, by hand or by a filter.
pub fn hidden_parts(path: &Path, sheet: &str) -> Result<Hidden> {
    let mut hidden = Hidden::default();
    let Some(member) = member_of(path, sheet)? else { return Ok(hidden) };
    let mut line = 0_usize;
    each_element(path, &member, |name, element| {
        let number = |name| attribute(element, name)?.parse::<usize>().ok();
        if name == "row" {
            line = number("r").unwrap_or(line.saturating_add(1));
            hidden.lines.extend(is_set(element, "hidden").then_some(line));
        } else if name == "col" && is_set(element, "hidden") {
            hidden
                .columns
                .extend(number("min").zip(number("max")).map(|(first, last)| first..=last));
        }
    })?;
    Ok(hidden)
}
