//! Excel workbooks.

use super::numbers::Habit;
use super::table::{self, HEAD, Table};
use calamine::{DataRef, Reader, Xlsx};
use std::io::{Cursor, Read};

/// Bytes once unpacked. A workbook's XML is held in memory in part, so this is below a data file's limit.
const UNPACKED_LIMIT: u64 = crate::limits::FILE_BYTES / 2;
/// Excel's own limit.
const COLUMNS: usize = 16_384;

type Workbook<'a> = Xlsx<Cursor<&'a [u8]>>;

fn unreadable(error: impl std::fmt::Display) -> String {
    format!("it is not a readable .xlsx workbook: {}", crate::text::excerpt(&error.to_string()))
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

fn text(cell: &DataRef) -> String {
    match cell {
        DataRef::Int(value) => value.to_string(),
        // A fourth decimal keeps 1.234 from looking like a thousands separator.
        DataRef::Float(value) if value.fract() != 0.0 => format!("{value}0"),
        DataRef::Float(value) => value.to_string(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => text.clone(),
        DataRef::SharedString(text) => (*text).to_owned(),
        DataRef::Bool(value) => value.to_string(),
        DataRef::DateTime(time) if time.is_duration() || time.as_f64() < 1.0 => {
            let minutes = (time.as_f64() * 1440.0).round();
            format!("{}:{:02}", (minutes / 60.0).floor(), minutes % 60.0)
        }
        DataRef::DateTime(time) if time.as_f64() < 2_958_466.0 => {
            let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
            format!("{year}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}.{milli:03}")
        }
        DataRef::DateTime(_) => "#DATE!".to_owned(),
        DataRef::Error(error) => error.to_string(),
        DataRef::Empty => String::new(),
    }
}

/// Calls `each` with every row that has a value and its number, until it returns false.
fn rows(
    workbook: &mut Workbook,
    sheet: &str,
    mut each: impl FnMut(&[String], u32) -> Result<bool, String>,
) -> Result<(), String> {
    let mut reader = workbook.worksheet_cells_reader(sheet).map_err(unreadable)?;
    let (mut row, mut number) = (Vec::new(), 0);
    loop {
        let cell = reader.next_cell().map_err(unreadable)?;
        if cell.as_ref().is_none_or(|cell| cell.get_position().0 != number) {
            if table::width(&row) > 0 && !each(&row, number.saturating_add(1))? {
                return Ok(());
            }
            row.clear();
        }
        let Some(cell) = cell else { return Ok(()) };
        let (at, value) = (cell.get_position().1 as usize, text(cell.get_value()));
        number = cell.get_position().0;
        if at >= COLUMNS || value.len() > 4 * 32_767 {
            return Err(unreadable("a cell is past Excel's own limits"));
        }
        if !value.is_empty() {
            row.resize(row.len().max(at + 1), String::new());
            row[at] = value;
        }
    }
}

/// The table on the first sheet that has the most wanted names.
pub fn read(bytes: &[u8], wanted: &[&str]) -> Result<Table, String> {
    check_size(bytes)?;
    let mut workbook = Xlsx::new(Cursor::new(bytes)).map_err(unreadable)?;
    let sheets = workbook.sheets_metadata().iter().filter(|sheet| sheet.typ == calamine::SheetType::WorkSheet);
    let mut best: Option<(usize, String, usize)> = None;
    for sheet in sheets.map(|sheet| sheet.name.clone()).collect::<Vec<_>>() {
        let mut head = Vec::new();
        rows(&mut workbook, &sheet, |row, _| {
            head.push(row.iter().map(|cell| cell.chars().take(256).collect()).collect::<Vec<String>>());
            Ok(head.len() < HEAD)
        })?;
        let found = table::find_header(&head, wanted).map(|at| (table::matches(&head[at], wanted), sheet, at));
        if found.as_ref().map(|found| found.0) > best.as_ref().map(|best| best.0) {
            best = found;
        }
    }
    let (_, sheet, header) = best.ok_or("it has no sheet with a header row")?;
    let (mut found, mut seen, mut size) = (None::<Table>, 0, 0);
    rows(&mut workbook, &sheet, |row, number| {
        // Shared strings and far columns can make a small sheet vast.
        size += row.iter().map(|cell| cell.len() as u64 + 1).sum::<u64>();
        match &mut found {
            _ if size > UNPACKED_LIMIT => {
                return Err(format!("its cells pass the limit of {} MB", UNPACKED_LIMIT >> 20));
            }
            Some(_) if row[0].starts_with("# ") => {}
            Some(table) => table.push(row, number, false)?,
            None if seen == header => found = Some(Table::new(row, wanted, false, Habit::Unknown)),
            None => seen += 1,
        }
        Ok(true)
    })?;
    found.ok_or_else(|| "it has no header row".to_owned())
}
