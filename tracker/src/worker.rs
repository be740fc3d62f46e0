//! Giving sites their turns. Everything here blocks.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::{Duration, Instant};

use lcc_catalog::{Answered, PageChange, Poll, Track, TrackNews, TrackTx, TrackedList};
use lcc_model::ProviderId;
use lcc_store::Result;

use crate::bounds::Bounds;
use crate::events::Event;
use crate::list_reading::ListReading;
use crate::plan::{Config, Situation, take_turn};
use crate::stage::Handles;

/// How many sites have a turn before the worker looks whether it is to stop.
const SITES_PER_STEP: usize = 32;
/// How long a site's pages are read for one turn, and how many of their links are enough for one.
const READING_TIME: Duration = Duration::from_millis(30);
const LINKS_PER_TURN: usize = 10_000;
/// A list that takes more than this, compressed, waits while another is being taken in parts.
const SMALL_LIST: usize = 8 << 10;
/// How long a site waits whose turn has failed, or that is being moved.
const PUT_OFF: Duration = Duration::from_secs(5);

pub struct Worker {
    config: Config,
    handles: Handles,
    /// The one list that is being taken in parts, which bounds the memory.
    long_list: Option<OpenList>,
}

/// A list's reading, with the site and the place of the finding that it was made of.
struct OpenList {
    provider: ProviderId,
    place: u64,
    reading: ListReading,
}

/// What a turn takes in.
#[derive(Default)]
struct Intake {
    events: Vec<Event>,
    read_through: u64,
    /// The findings that the events come from, and those of them that are done with.
    places: Vec<u64>,
    done: Vec<u64>,
    ended_lists: Vec<ListReading>,
}

impl Worker {
    pub fn new(config: Config, handles: Handles) -> Self {
        Self { config, handles, long_list: None }
    }

    /// The settings, as a track remembers them.
    pub fn settings(&self) -> String {
        let Config { every, recheck, delay, max_files } = self.config;
        format!("{} {} {} {max_files}", every.as_millis(), recheck.as_millis(), delay.as_millis())
    }

    /// Gives a turn to the first sites that are due. Returns how long there is nothing to do, if
    /// that is known.
    pub fn step(&mut self) -> Result<Option<Duration>> {
        let has_handed_over = self.handles.tracks.hand_over()?;
        let (due, wait) = self.handles.tracks.due(SITES_PER_STEP)?;
        if due.is_empty() {
            // Its site has been stopped or moved, or it would be due.
            self.long_list = None;
        }
        for &id in &due {
            let result = self.turn(id);
            if !matches!(result, Ok(true)) {
                self.long_list.take_if(|list| list.provider == id);
                self.handles.tracks.put_off(id, PUT_OFF)?;
            }
            if let Err(error) = result {
                tracing::warn!(provider = %id, %error, "tracking failed, and will be tried again");
            }
        }
        Ok(if has_handed_over || !due.is_empty() { Some(Duration::ZERO) } else { wait })
    }

    /// Returns false if the site cannot have a turn now.
    fn turn(&mut self, id: ProviderId) -> Result<bool> {
        let tracks = self.handles.tracks.clone();
        tracks.drop_respelt(id)?;
        let open =
            self.long_list.as_ref().filter(|list| list.provider == id).map(|list| list.place);
        let Some(news) = tracks.news(id, open)? else { return Ok(false) };
        let (seen, bounds) = (news.track.clone(), Bounds::of(&news.track));
        // A reader that panics on one site's bytes must stop no other site. The log has the cause.
        let Ok(intake) = catch_unwind(AssertUnwindSafe(|| self.read(news, &bounds))) else {
            return Ok(false);
        };
        let intake = intake?;
        let taken = tracks.turn(id, |rows, track| {
            // The operator, or another process that believes that it leads, may have come between.
            let findings = rows.findings()?;
            if (track.read_through, &track.options) != (seen.read_through, &seen.options)
                || !intake.places.iter().all(|place| findings.contains(place))
            {
                return Ok(None);
            }
            self.decide(rows, track, &bounds, intake, findings.len()).map(Some)
        })?;
        match taken {
            Some(Some(true)) => self.handles.queue.wake_writer(),
            Some(None) => drop(self.long_list.take_if(|list| list.provider == id)),
            Some(Some(false)) | None => {}
        }
        Ok(taken.is_some())
    }

    /// Returns whether the scheduler has something new to see.
    fn decide(
        &self,
        rows: &mut TrackTx,
        track: &mut Track,
        bounds: &Bounds,
        intake: Intake,
        findings: usize,
    ) -> lcc_catalog::Result<bool> {
        (track.read_through, track.settings) = (intake.read_through, self.settings());
        rows.forget_findings(&intake.done)?;
        for list in &intake.ended_lists {
            list.packed.iter().try_for_each(|packed| rows.save_list_body(list.key(), packed))?;
        }
        // The delay follows the setting, until someone gives the provider another.
        let default_delay = &mut track.state.default_delay;
        default_delay.take_if(|delay| *delay != rows.provider.terms.delay);
        if default_delay.is_some_and(|delay| delay != self.config.delay) {
            rows.set_delay(*default_delay.insert(self.config.delay))?;
        }
        let (provider, unread_findings) = (&rows.provider, (findings - intake.done.len()) as u64);
        let situation = Situation {
            now: rows.now(),
            delay: provider.terms.delay.max(provider.spacing.crawl_delay),
            has_owner: provider.password_hash.is_some(),
            has_unread: unread_findings > 0 || rows.has_changes_after(track.read_through)?,
            unread_findings,
            queue_room: self.handles.queue.room_beside(rows.all_waiting(), provider.waiting),
        };
        let has_asked = take_turn(rows, track, bounds, &self.config, &situation, intake.events)?;
        // A request for which the quota has no room is answered at once.
        if has_asked && rows.findings()?.len() as u64 > unread_findings {
            track.wake_at = situation.now;
        }
        Ok(has_asked)
    }

    /// Makes events of as much of the news as one turn takes.
    fn read(&mut self, news: TrackNews, bounds: &Bounds) -> Result<Intake> {
        let TrackNews { track, lists, changes, answers } = news;
        let mut intake = Intake { read_through: track.read_through, ..Intake::default() };
        if let Some(list) = self.long_list.take_if(|list| list.provider == track.provider) {
            self.take_part(list, &mut intake);
        }
        let (mut began, mut links) = (Instant::now(), 0);
        for change in changes {
            let event = Event::of_change(&change, bounds, || self.body_of(&change))?;
            links += event.as_ref().map_or(0, Event::links);
            intake.events.extend(event);
            intake.read_through = change.position;
            if began.elapsed() > READING_TIME || links > LINKS_PER_TURN {
                break;
            }
        }
        began = Instant::now();
        for answer in answers {
            self.read_answer(track.provider, &lists, answer, bounds, &mut intake)?;
            if began.elapsed() > READING_TIME {
                break;
            }
        }
        Ok(intake)
    }

    fn read_answer(
        &mut self,
        provider: ProviderId,
        lists: &[(lcc_model::PageKey, TrackedList)],
        answer: Answered,
        bounds: &Bounds,
        intake: &mut Intake,
    ) -> Result<()> {
        let place = answer.place;
        let list = lists.iter().find(|(_, list)| list.url == answer.url);
        match (&answer.poll, list) {
            (Poll::List(_), Some((key, list))) => {
                let size = answer.finding.content().map_or(0, |content| content.packed.len());
                if self.long_list.is_some() && size > SMALL_LIST {
                    return Ok(());
                }
                let last = || self.handles.tracks.list_body(provider, *key);
                let reading = ListReading::new(list, answer.finding, bounds, last)?;
                if !(reading.is_long() && self.long_list.is_some()) {
                    self.take_part(OpenList { provider, place, reading }, intake);
                }
                return Ok(());
            }
            (Poll::List(_), None) => {}
            _ => intake.events.push(Event::of_answer(answer, bounds)),
        }
        intake.places.push(place);
        intake.done.push(place);
        Ok(())
    }

    /// Takes the next part of a list, and keeps the list if it has more.
    fn take_part(&mut self, mut list: OpenList, intake: &mut Intake) {
        intake.places.push(list.place);
        if list.reading.take_part(&mut intake.events) {
            intake.done.push(list.place);
            intake.ended_lists.push(list.reading);
        } else {
            self.long_list = Some(list);
        }
    }

    /// The bytes of a page, as far as they are searched. One that is lost has none: its repair will
    /// bring it to the feed again.
    fn body_of(&self, change: &PageChange) -> Result<Vec<u8>> {
        let Some(sha256) = &change.sha256 else { return Ok(Vec::new()) };
        let bytes = self.handles.bodies.open(sha256, None).and_then(|body| match body {
            Some(body) => Ok(body.range(0..lcc_links::LARGEST as u64).into_bytes()?),
            None => Ok(Vec::new()),
        });
        match bytes {
            Err(error) if error.is_damaged_content() => {
                tracing::error!(%error, "run `lcc check --repair`");
                Ok(Vec::new())
            }
            bytes => bytes,
        }
    }
}
