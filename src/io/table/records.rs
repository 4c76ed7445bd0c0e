//! In CSV a quoted cell may hold line breaks, so one row can take several lines of the file.

use std::ops::ControlFlow;
use std::rc::Rc;

use crate::error::Result;
use crate::io::text::Text;

/// A quote that is still open after this many lines is taken for a stray one.
const MOST_LINES: usize = 64;
const SEPARATORS: [char; 5] = [',', ';', '\t', '|', ' '];

/// A text in which the lines of each row are joined by spaces. A row has the number of its first line.
pub struct Records(pub Rc<dyn Text>);

/// True if the text ends inside a cell that starts with a quote.
fn ends_in_quoted_cell(text: &str) -> bool {
    if !text.contains('"') || text.matches('"').count().is_multiple_of(2) {
        return false;
    }
    let text = text.replace("\"\"", "");
    let before_quote = text.rsplit_once('"').map_or("", |(before, _)| before);
    before_quote.is_empty() || before_quote.ends_with(SEPARATORS)
}

/// True if this line can go on with a quoted cell: it has no quote, or its first quote ends a cell.
fn continues_quoted_cell(line: &str) -> bool {
    let line = line.replace("\"\"", "");
    line.split_once('"').is_none_or(|(_, after)| after.is_empty() || after.starts_with(SEPARATORS))
}

impl Text for Records {
    fn each_line(
        &self,
        visit: &mut dyn FnMut(usize, &str) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        let Self(text) = self;
        // These are the lines of a row whose quote has not been closed yet.
        let mut open: Vec<(usize, String)> = Vec::new();
        text.each_line(&mut |number, line| {
            let is_stray =
                !open.is_empty() && (open.len() == MOST_LINES || !continues_quoted_cell(line));
            if is_stray && visit_each(std::mem::take(&mut open), visit)?.is_break() {
                return Ok(ControlFlow::Break(()));
            }
            if open.is_empty() && !ends_in_quoted_cell(line) {
                return visit(number, line);
            }
            open.push((number, line.to_owned()));
            let joined = Vec::from_iter(open.iter().map(|(_, line)| line.as_str())).join(" ");
            if ends_in_quoted_cell(&joined) {
                return Ok(ControlFlow::Continue(()));
            }
            let (first_number, _) = std::mem::take(&mut open).swap_remove(0);
            visit(first_number, &joined)
        })?;
        visit_each(open, visit).map(drop)
    }
}

fn visit_each(
    lines: Vec<(usize, String)>,
    visit: &mut dyn FnMut(usize, &str) -> Result<ControlFlow<()>>,
) -> Result<ControlFlow<()>> {
    for (number, line) in lines {
        if visit(number, &line)?.is_break() {
            return Ok(ControlFlow::Break(()));
        }
    }
    Ok(ControlFlow::Continue(()))
}
