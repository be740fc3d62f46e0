//! The list of the steps, and so of the formats that this release can open.

use lcc_sql::{Address, Db, Mode, OpenAs};

use super::step::Step;
use super::to_format2;
use crate::Result;
use crate::schema::{self, FORMAT, read_format};

/// In order. Its length makes a new format without a step fail to compile.
const STEPS: [&Step; FORMAT as usize - 1] = [&to_format2::STEP];

/// The step that upgrades a format. `None` for [`FORMAT`].
pub(super) fn step_from(format: u64) -> Option<&'static Step> {
    STEPS.into_iter().find(|step| step.from == format)
}

/// Makes an empty catalog of this format, which may be an older one.
pub(crate) fn create_in_format(address: &Address, format: u64) -> Result<()> {
    let definitions =
        step_from(format).map_or_else(schema::definitions, |step| step.old_definitions.into());
    let create =
        |db: &Db| db.transact(Mode::Durable, |db| schema::create(db, format, &definitions));
    Db::open_to_write(address, OpenAs::Command, create).map(drop)
}

/// Drops all that an unfinished step has made. It needs a transaction.
pub(crate) fn discard_unfinished(db: &Db) -> Result<()> {
    step_from(read_format(db)?).map_or(Ok(()), |step| step.discard(db))
}
