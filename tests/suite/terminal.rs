//! The REPL through a pseudo-terminal.

use crate::support::*;
use rexpect::reader::Options;
use rexpect::session::{PtySession, spawn_with_options};

fn open(folder: &Folder, arguments: &str, no_colour: &str) -> PtySession {
    let mut command = folder.command(arguments);
    command.env("TERM", "xterm").env("NO_COLOR", no_colour);
    let mut terminal = spawn_with_options(command, Options::new().timeout_ms(Some(120_000))).unwrap();
    terminal.exp_string("vips> ").unwrap();
    terminal
}

/// Types a line, waits for an answer, and then for the prompt.
fn enter(terminal: &mut PtySession, keys: &str, answer: &str) -> String {
    terminal.send(keys).unwrap();
    terminal.flush().unwrap();
    terminal.exp_string(answer).unwrap() + &terminal.exp_string("vips> ").unwrap()
}

#[test]
fn tab_completes_commands_paths_names_and_distributions() {
    let folder = Folder::with_example("regression");
    let terminal = &mut open(&folder, "", "1");
    enter(terminal, ":loa\t regression.v\t\r", "3 parameters");
    enter(terminal, "leng\t(ferti\t) + 4000\r", "4030");
    enter(terminal, "logpdf(half_cau\t(1), 0)\r", "-0.4515827");
    let seen = enter(terminal, ":help neg_b\t\r", "variance");
    assert!(!seen.contains("[1;34m"));
}

#[test]
fn blocks_span_lines_and_history_outlives_the_session() {
    let folder = Folder::new();
    let terminal = &mut open(&folder, "", "");
    let seen = enter(terminal, "sum([1000,\r234])\r", "1234");
    assert_mentions(&seen, &["\x1b[36msum"]);
    terminal.send_control('d').unwrap();
    terminal.exp_eof().unwrap();
    enter(&mut open(&folder, "", "1"), "\x1b[A\r", "1234");
}

#[test]
fn ctrl_c_keeps_the_fit_and_more_ends_as_an_unbroken_run() {
    let folder = Folder::with_example("robot");
    let terminal = &mut open(&folder, "robot.vips", "1");
    terminal.send(":fit --max-evals 400000\r").unwrap();
    terminal.flush().unwrap();
    terminal.exp_string(" evaluations").unwrap();
    enter(terminal, "\x03", "the fit was stopped");
    enter(terminal, "half typed\x03", "\n");
    enter(terminal, ":more\r", "log evidence");
    enter(terminal, ":draws resumed.csv\r", "wrote");
    folder.vips("fit robot.vips --max-evals 400000 -o unbroken.csv");
    assert!(folder.read("resumed.csv") == folder.read("unbroken.csv"));
}

#[test]
fn a_newcomer_gets_prompts_short_answers_and_keeps_all_work() {
    let folder = Folder::with_example("dosing");
    let terminal = &mut open(&folder, "dosing.vips", "1");
    assert_mentions(&enter(terminal, "let twice = (2 *\r ka)\rlength(hour) + 4000\r", "4014"), &["  ... "]);
    let seen = enter(terminal, ":predict --prior --trajectories --draws 20\r", "These are medians");
    assert!(seen.contains("body.blood") && seen.lines().count() < 12);
    enter(terminal, ":edit twice\r + 1\r", "replaced the earlier");
    folder.write("dosing.vips", folder.read("dosing.vips") + "# Edited elsewhere.\n");
    enter(terminal, ":write dosing.vips\r", "edited since");
    terminal.send_control('d').unwrap();
    terminal.exp_eof().unwrap();
    assert_mentions(&folder.read("history.vips"), &[" ka) + 1\n"]);
}
