//! What an extractor promises.

use std::{
    env, fs,
    io::{self, ErrorKind},
    process::{Command, ExitCode, Stdio},
    thread,
    time::{Duration, Instant},
};

use lcc_extractor::{ARGUMENT, Extractor, Failure, Limits, Priority};
use lcc_markdown::{Extracted, Format, NoText, Source};
use rustix::process::{
    Pid, Signal, WaitId, WaitIdOptions, kill_process, test_kill_process, waitid,
};

macro_rules! tests {
    ($($(#[$attribute:meta])* fn $name:ident() $body:block)*) => {
        $($(#[$attribute])* fn $name() $body)*
        pub const ALL: &[(&str, fn())] = &[$($(#[$attribute])* (stringify!($name), $name)),*];
    };
}

tests! {
    fn a_document_and_its_text_cross_unchanged() {
        let text = "é\n".repeat(1 << 20);
        let (command, url) = (format!("echo {text}"), "https://example.org/a".parse().unwrap());
        let source = Source { url: Some(&url), charset: Some("utf-8"), language: Some("fr"), ..html(&command) };
        let title = Some(r#"https://example.org/a in Some("utf-8")"#.into());
        let expected = Extracted { markdown: text, title, language: Some("fr".into()) };
        assert!(normal().extract(&source, None, None).unwrap() == Ok(expected));
    }

    fn one_child_serves_many_documents() {
        let mut extractor = normal();
        let child = pid(&mut extractor);
        assert_eq!(run(&mut extractor, "refuse").unwrap(), Err(NoText::Encrypted.into()));
        assert_eq!(ask(&mut extractor, "chatter"), "");
        assert_eq!(pid(&mut extractor), child);
    }

    fn the_child_is_set_apart() {
        let mut extractor = Extractor::new(Priority::Background);
        assert_eq!(ask(&mut extractor, "nice"), "19");
        assert_eq!(ask(&mut extractor, "core-limit"), "Some(0)");
        assert_eq!(ask(&mut extractor, "group"), ask(&mut extractor, "pid"));
        if cfg!(target_os = "linux") {
            assert_eq!(ask(&mut extractor, "variables"), "0");
            let name = fs::read_to_string(format!("/proc/{}/comm", ask(&mut extractor, "pid")));
            assert_eq!(name.unwrap(), "lcc\n");
        }
    }

    fn a_crash_fails_that_document_alone() {
        let mut extractor = normal();
        for (command, cause) in [
            ("panic two\nlines", "two lines"),
            ("recurse", "the stack overflows"),
            ("abort", "signal: 6 (SIGABRT)"),
            ("garble", "its answer cannot be read"),
        ] {
            let child = pid(&mut extractor);
            assert_eq!(run(&mut extractor, command).unwrap(), Err(Failure::Crashed { cause: cause.into() }));
            assert!(is_reaped(child));
        }
        assert_eq!(ask(&mut extractor, "echo well"), "well");
    }

    fn each_document_has_its_own_cpu_time() {
        let mut extractor = limited(Limits { cpu_seconds: 0, pdf_cpu_seconds: 1, ..Limits::default() });
        let pdf = Source { format: Format::Pdf, ..html("work-ms 800") };
        for _ in 0..3 {
            assert!(extractor.extract(&pdf, None, None).unwrap().is_ok());
        }
        assert_eq!(run(&mut extractor, "work-ms 60000").unwrap(), Err(Failure::TooSlow { seconds: 0 }));
    }

    #[cfg(target_os = "linux")]
    fn memory_is_limited() {
        let failure = Failure::TooMuchMemory { limit: 512 << 20 };
        assert_eq!(run(&mut normal(), "leak-mib 512").unwrap(), Err(failure));
    }

    #[cfg(target_os = "linux")]
    fn a_child_that_has_grown_is_replaced() {
        let mut extractor = normal();
        let child = pid(&mut extractor);
        ask(&mut extractor, "leak-mib 300");
        assert!(is_reaped(child));
        ask(&mut extractor, "leak-mib 300");
    }

    fn documents_and_their_markdown_are_limited_in_length() {
        let mut extractor = limited(Limits { markdown: 1000, ..Limits::default() });
        assert_eq!(ask(&mut extractor, "repeat 1000").len(), 1000);
        assert_eq!(run(&mut extractor, "repeat 1001").unwrap(), Err(Failure::TooLong { limit: 1000 }));
        let limit = Format::Html.largest();
        let document = "x".repeat(limit as usize + 1);
        assert_eq!(run(&mut extractor, &document).unwrap(), Err(NoText::TooLarge { limit }.into()));
    }

    fn a_kill_from_outside_is_not_the_documents_fault() {
        let mut extractor = normal();
        for signal in [Signal::KILL, Signal::TERM] {
            let child = pid(&mut extractor);
            let error = hang_until(&mut extractor, || kill_process(child, signal).unwrap());
            assert!(error.to_string().starts_with("the extractor's process ended (signal"), "{error}");
            assert!(is_reaped(child));
        }
    }

    fn a_document_that_gets_the_child_killed_each_time_is_given_up() {
        let mut extractor = normal();
        for _ in 0..2 {
            assert!(run(&mut extractor, "get-killed").is_err());
            assert_eq!(ask(&mut extractor, "echo another"), "another");
        }
        assert!(matches!(run(&mut extractor, "get-killed"), Ok(Err(Failure::Crashed { .. }))));
    }

    fn a_child_that_died_while_idle_is_replaced() {
        let mut extractor = normal();
        let child = pid(&mut extractor);
        kill_process(child, Signal::ABORT).unwrap();
        waitid(WaitId::Pid(child), WaitIdOptions::EXITED | WaitIdOptions::NOWAIT).unwrap();
        assert_ne!(pid(&mut extractor), child);
    }

    fn a_child_that_gets_no_cpu_times_out() {
        // The long document does not fit into the socket, so that sending it has to time out.
        for document in ["pid".to_owned(), "x".repeat(8 << 20)] {
            let mut extractor = limited(Limits { wall_time: Duration::from_millis(400), ..Limits::default() });
            // On a busy machine, so short a deadline can pass by itself.
            let child = wait_for(|| Pid::from_raw(run(&mut extractor, "pid").ok()?.ok()?.parse().ok()?));
            kill_process(child, Signal::STOP).unwrap();
            assert_eq!(run(&mut extractor, &document).unwrap_err().kind(), ErrorKind::TimedOut);
            assert!(is_reaped(child));
        }
    }

    fn a_stop_interrupts_this_document_and_all_later_ones() {
        let mut extractor = normal();
        let (child, stopper) = (pid(&mut extractor), extractor.stopper());
        assert_eq!(hang_until(&mut extractor, || stopper.stop()).kind(), ErrorKind::Interrupted);
        assert!(is_reaped(child));
        assert_eq!(run(&mut extractor, "pid").unwrap_err().kind(), ErrorKind::Interrupted);
    }

    fn resting_and_dropping_end_the_child() {
        let mut extractor = normal();
        let first = pid(&mut extractor);
        extractor.rest();
        assert!(is_reaped(first));
        let second = pid(&mut extractor);
        drop(extractor);
        assert!(is_reaped(second));
    }

    fn the_child_ends_with_its_input() {
        let status = Command::new(env::current_exe().unwrap()).arg(ARGUMENT).stdin(Stdio::null()).status();
        assert!(status.unwrap().success());
    }

    #[cfg(target_os = "linux")]
    fn a_program_that_was_deleted_can_start_its_child() {
        let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let program = folder.path().join("program");
        fs::copy(env::current_exe().unwrap(), &program).unwrap();
        assert!(Command::new(program).arg(DELETE_SELF).status().unwrap().success());
    }
}

/// The argument with which this program runs [`delete_self_and_extract`].
pub const DELETE_SELF: &str = "--delete-self";

pub fn delete_self_and_extract() -> ExitCode {
    fs::remove_file(env::current_exe().unwrap()).unwrap();
    assert_eq!(ask(&mut normal(), "echo well"), "well");
    ExitCode::SUCCESS
}

fn normal() -> Extractor {
    Extractor::new(Priority::Normal)
}

fn limited(limits: Limits) -> Extractor {
    Extractor::with_limits(Priority::Normal, limits)
}

fn html(command: &str) -> Source<'_> {
    Source {
        bytes: command.as_bytes(),
        format: Format::Html,
        url: None,
        charset: None,
        language: None,
    }
}

fn run(extractor: &mut Extractor, command: &str) -> io::Result<Result<String, Failure>> {
    Ok(extractor.extract(&html(command), None, None)?.map(|extracted| extracted.markdown))
}

fn ask(extractor: &mut Extractor, command: &str) -> String {
    run(extractor, command).unwrap().unwrap()
}

fn pid(extractor: &mut Extractor) -> Pid {
    Pid::from_raw(ask(extractor, "pid").parse().unwrap()).unwrap()
}

fn is_reaped(child: Pid) -> bool {
    test_kill_process(child).is_err()
}

/// Calls `interrupt` while the child hangs in a document, and returns the extraction's error.
fn hang_until(extractor: &mut Extractor, interrupt: impl FnOnce()) -> io::Error {
    let folder = tempfile::tempdir().unwrap();
    let sign = folder.path().join("hanging");
    thread::scope(|scope| {
        let extraction =
            scope.spawn(|| run(extractor, &format!("touch-and-hang {}", sign.display())));
        wait_for(|| sign.exists().then_some(()));
        interrupt();
        extraction.join().unwrap().unwrap_err()
    })
}

fn wait_for<T>(mut condition: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(value) = condition() {
            return value;
        }
        assert!(start.elapsed() < Duration::from_secs(60), "the condition never came true");
        thread::sleep(Duration::from_millis(2));
    }
}
