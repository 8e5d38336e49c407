//! Excel workbooks.

use super::column::{Cell, Storage};
use super::header::{self, HEAD};
use super::numbers::Habit;
use super::request::Request;
use super::rows::Rows;
use super::table::Table;
use crate::text::{excerpt, number};
use calamine::{DataRef, Reader, Sheet, SheetType, SheetVisible, Xlsx};
use quick_xml::events::Event;
use std::io::{BufReader, Cursor, Read};

/// Bytes once unpacked. A workbook's XML is held in memory in part, so this is below a data file's limit.
const UNPACKED_LIMIT: u64 = crate::limits::FILE_BYTES / 2;
/// Excel's own limits: the columns, the bytes of a cell's 32,767 characters, and the day after the year 9999.
const COLUMNS: usize = 16_384;
const CELL_BYTES: usize = 4 * 32_767;
const END_OF_DATES: f64 = 2_958_466.0;
/// The characters of each cell that are kept in looking for the header, since a few shared strings can fill every cell.
const HEADER_CHARS: usize = 256;

fn unreadable(error: impl std::fmt::Display) -> String {
    format!("it is not a readable .xlsx workbook: {}", excerpt(&error.to_string()))
}

/// Unpacks everything once, keeping nothing, since the sizes that an archive states may be false.
fn check_size(bytes: &[u8]) -> Result<(), String> {
    let (mut archive, mut unpacked) = (zip::ZipArchive::new(Cursor::new(bytes)).map_err(unreadable)?, 0);
    for index in 0..archive.len() {
        let entry = archive.by_index(index).map_err(unreadable)?;
        unpacked +=
            std::io::copy(&mut entry.take(UNPACKED_LIMIT + 1 - unpacked), &mut std::io::sink()).map_err(unreadable)?;
        if unpacked > UNPACKED_LIMIT {
            return Err(format!("it unpacks past the limit of {} MB; save it as CSV", UNPACKED_LIMIT >> 20));
        }
    }
    Ok(())
}

/// Whether the workbook asks to be calculated when it is opened, as a program that cannot calculate leaves it.
fn is_uncalculated(bytes: &[u8]) -> Option<bool> {
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).ok()?;
    let mut reader = quick_xml::Reader::from_reader(BufReader::new(archive.by_name("xl/workbook.xml").ok()?));
    loop {
        match reader.read_event_into(&mut Vec::new()).ok()? {
            Event::Start(tag) | Event::Empty(tag) if tag.local_name().as_ref() == "calcPr" => {
                return Some(matches!(&*tag.try_get_attribute("fullCalcOnLoad").ok()??.value, "1" | "true"));
            }
            Event::Eof => return None,
            _ => {}
        }
    }
}

fn contents(cell: &DataRef) -> (String, Storage) {
    let text = match cell {
        DataRef::Int(value) => return (value.to_string(), Storage::Number),
        DataRef::Float(value) => return (number(*value), Storage::Number),
        DataRef::DateTime(time) if time.is_duration() || time.as_f64() < 1.0 => {
            return (number(time.as_f64()), Storage::Time);
        }
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => text.trim().to_owned(),
        DataRef::SharedString(text) => text.trim().to_owned(),
        DataRef::Bool(value) => if *value { "TRUE" } else { "FALSE" }.to_owned(),
        DataRef::DateTime(time) if time.as_f64() < END_OF_DATES => match time.to_ymd_hms_milli() {
            (year, month, day, 0, 0, 0, 0) => format!("{year}-{month:02}-{day:02}"),
            (year, month, day, hour, minute, second, milli) => {
                format!("{year}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}.{milli:03}")
            }
        },
        DataRef::DateTime(_) => "#DATE!".to_owned(),
        DataRef::Error(error) => error.to_string(),
        DataRef::Empty => String::new(),
    };
    (text, Storage::Text)
}

struct Sheets<'a> {
    workbook: Xlsx<Cursor<&'a [u8]>>,
    is_uncalculated: bool,
}

impl Sheets<'_> {
    /// Calls `each` with every row that has a value or a formula, and its number, until it returns false.
    fn rows(&mut self, sheet: &str, mut each: impl FnMut(&[Cell], u32) -> Result<bool, String>) -> Result<(), String> {
        let mut reader = self.workbook.worksheet_cells_reader(sheet).map_err(unreadable)?;
        let (mut row, mut number) = (Vec::<(String, Storage)>::new(), 0);
        loop {
            let cell = reader.next_cell_with_formula_metadata().map_err(unreadable)?;
            if cell.as_ref().is_none_or(|cell| cell.pos.0 != number) {
                let cells: Vec<Cell> = row.iter().map(|(text, storage)| Cell { text, storage: *storage }).collect();
                if !cells.is_empty() && !each(&cells, number.saturating_add(1))? {
                    return Ok(());
                }
                row.clear();
            }
            let Some(cell) = cell else { return Ok(()) };
            let (at, (text, storage)) = (cell.pos.1 as usize, contents(&cell.value));
            number = cell.pos.0;
            if at >= COLUMNS || text.len() > CELL_BYTES {
                return Err(unreadable("a cell is past Excel's own limits"));
            }
            let storage = match (&cell.formula, &cell.value) {
                (Some(_), DataRef::Empty) => Storage::Unworked,
                (Some(_), _) if self.is_uncalculated && storage != Storage::Text => Storage::Unchecked,
                _ => storage,
            };
            if !text.is_empty() || storage == Storage::Unworked {
                row.resize(row.len().max(at + 1), Default::default());
                row[at] = (text, storage);
            }
        }
    }
}

/// The table on the first sheet that has the most wanted names. Hidden sheets come last.
pub fn read(bytes: &[u8], wanted: &[Request]) -> Result<Table, String> {
    check_size(bytes)?;
    let workbook = Xlsx::new(Cursor::new(bytes)).map_err(unreadable)?;
    let all = workbook.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
    let (visible, hidden): (Vec<_>, Vec<_>) = all.cloned().partition(|sheet| sheet.visible == SheetVisible::Visible);
    let mut sheets = Sheets { workbook, is_uncalculated: is_uncalculated(bytes).unwrap_or(false) };
    let mut best: Option<(usize, &Sheet, usize)> = None;
    for sheet in visible.iter().chain(&hidden) {
        let mut head = Vec::new();
        sheets.rows(&sheet.name, |row, _| {
            head.push(row.iter().map(|cell| cell.text.chars().take(HEADER_CHARS).collect()).collect::<Vec<String>>());
            Ok(head.len() < HEAD)
        })?;
        let found = header::find(&head, wanted).map(|at| (header::matches(&head[at], wanted), sheet, at));
        if found.map(|(count, ..)| count) > best.map(|(count, ..)| count) {
            best = found;
        }
    }
    let (_, sheet, header) = best.ok_or("it has no sheet with a header row")?;
    let (mut found, mut seen, mut size) = (None::<Rows>, 0, 0);
    sheets.rows(&sheet.name, |row, number| {
        // Shared strings and far columns can make a small sheet vast.
        size += row.iter().map(|cell| cell.text.len() as u64 + 1).sum::<u64>();
        match &mut found {
            _ if size > UNPACKED_LIMIT => {
                return Err(format!("its cells pass the limit of {} MB", UNPACKED_LIMIT >> 20));
            }
            Some(table) => table.push(row, number, false)?,
            None if seen == header => found = Some(Rows::new(row, wanted, Habit::Unknown, Some(&sheet.name))),
            None => seen += 1,
        }
        Ok(true)
    })?;
    let mut table = found.ok_or("it has no header row")?.finish();
    if visible.len() + hidden.len() > 1 {
        let kind = if sheet.visible == SheetVisible::Visible { "sheet" } else { "hidden sheet" };
        table.notes.insert(0, format!("read from the {kind} `{}`", excerpt(&sheet.name)));
    }
    Ok(table)
}
