//! What the child does in place of an extraction. A document is a command, such as `panic`.

use std::{env, fs, hint::black_box, process, thread, time::Duration};

use lcc_markdown::{Extracted, NoText, Selectors, Source};
use rustix::{
    process::{Resource, Signal, getpgrp, getpid, getpriority_process, getrlimit, kill_process},
    time::{ClockId, clock_gettime},
};

pub fn perform(source: &Source, _: &Selectors) -> Result<Extracted, NoText> {
    let text = String::from_utf8_lossy(source.bytes);
    let (command, argument) = text.split_once(' ').unwrap_or((&text, ""));
    let number = || argument.parse::<usize>().unwrap();
    let markdown = match command {
        "echo" => argument.to_owned(),
        "repeat" => "x".repeat(number()),
        "refuse" => return Err(NoText::Encrypted),

        "pid" => process::id().to_string(),
        "group" => getpgrp().as_raw_nonzero().to_string(),
        "nice" => getpriority_process(None).unwrap().to_string(),
        "variables" => env::vars_os().count().to_string(),
        "core-limit" => format!("{:?}", getrlimit(Resource::Core).current),

        "work-ms" => work(Duration::from_millis(number() as u64)),
        "leak-mib" => black_box(vec![0_u8; number() << 20]).leak().len().to_string(),
        "chatter" => {
            eprintln!("{}", "x".repeat(1 << 20));
            String::new()
        }
        "garble" => {
            println!("this is not a message");
            String::new()
        }
        "panic" => panic!("{argument}"),
        "recurse" => recurse(0).to_string(),
        "get-killed" => format!("{:?}", kill_process(getpid(), Signal::KILL)),
        "abort" => process::abort(),
        "touch-and-hang" => {
            fs::write(argument, "").unwrap();
            loop {
                thread::park();
            }
        }
        _ => unreachable!("no such command"),
    };
    let title = source.url.map(|url| format!("{url} in {:?}", source.charset));
    Ok(Extracted { markdown, title, language: source.language.map(Into::into) })
}

fn work(duration: Duration) -> String {
    let used = || Duration::try_from(clock_gettime(ClockId::ProcessCPUTime)).unwrap();
    let end = used() + duration;
    while used() < end {}
    String::new()
}

fn recurse(depth: u64) -> u64 {
    if black_box(depth) == u64::MAX { 0 } else { black_box(recurse(depth + 1)) + 1 }
}
