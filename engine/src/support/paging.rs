//! Pagination for `list` steps: their `after` and `limit` arguments, and reading one page of
//! records.

use serde::de::DeserializeOwned;
use wicketgate_engine::Value;
use wicketgate_engine::plugin::{
    Cause, Constant, Context, Failure, Field, GeneralReason, IndependentTransaction, StepSpec, Type,
};

use crate::support::optional_string;

const MAX_PAGE: u32 = 1000;
/// The most rows that a flow's step may read for one page.
const MAX_ROWS: usize = 100_000;
/// The most ended records among those. This is lower because checking each can cost further reads.
const MAX_ENDED: usize = 10_000;
/// How many ended records make a step clean up, and how many of them a flow's step then clears.
const CLEANUP_THRESHOLD: usize = 1000;
const CLEANUP_BATCH: usize = 250;

/// A `list` step, which also takes `after` (the id that the last page ended on) and `limit`.
pub(crate) fn list_step(doc: &'static str, filters: impl IntoIterator<Item = Field>, item: Type) -> StepSpec {
    let paging = [optional_string("after"), Field::new("limit", Type::Int).or(Constant::Int(MAX_PAGE.into()))];
    StepSpec::new("list", doc, filters.into_iter().chain(paging), item.list())
        .at_most("limit", Constant::Int(MAX_PAGE.into()))
}

/// Reads the page that a `list` step's arguments ask for, optionally from one owner's records.
pub(crate) async fn page<T: DeserializeOwned>(
    table: &str,
    owner: Option<&str>,
    arguments: &Value,
    context: &mut Context<'_>,
) -> Result<Vec<(String, T)>, Failure> {
    let limit = arguments.get("limit").as_int().and_then(|limit| u32::try_from(limit).ok());
    let limit = limit.filter(|limit| (1..=MAX_PAGE).contains(limit));
    let limit = limit.ok_or_else(|| Failure::bad_argument("limit", format!("must be from 1 to {MAX_PAGE}")))?;
    // Revoked records are indexed under the empty owner. An empty argument must not list them.
    if owner == Some("") {
        return Ok(Vec::new());
    }
    context.list(table, owner, arguments.get("after").as_str().unwrap_or_default(), limit).await
}

/// Reads all of one owner's records, for a step that has no pages.
pub(crate) async fn all_of<T: DeserializeOwned>(
    table: &str,
    owner: &str,
    context: &mut Context<'_>,
) -> Result<Vec<(String, T)>, Failure> {
    let mut rows: Vec<(String, T)> = Vec::new();
    loop {
        let page = context.list(table, Some(owner), rows.last().map_or("", |(id, _)| id), MAX_PAGE).await?;
        let is_last = page.len() < MAX_PAGE as usize;
        rows.extend(page);
        if rows.len() > MAX_ENDED && !context.is_admin_call() {
            return Err(over_bound(format!("`{owner}` has over {MAX_ENDED} rows in `{table}`; wait for the sweep")));
        }
        if is_last {
            return Ok(rows);
        }
    }
}

/// The failure at a bound. A short list would be wrong, since a flow may act on `length(…) == 0`.
/// No `else` can catch `unavailable`.
fn over_bound(detail: String) -> Failure {
    Failure::from(GeneralReason::Unavailable).because(detail)
}

/// Fills a page when the step filters some records out. The pager reads further rows as needed, so
/// that a short page always means the end of the list. In a flow, it fails if that takes too many
/// rows. An operator has no such bound, and so can always see what is there.
pub(crate) struct FilteredPager<'a, T> {
    table: &'a str,
    owner: Option<&'a str>,
    page_size: usize,
    rows: std::vec::IntoIter<(String, T)>,
    /// The id of the last row read, after which the next read starts.
    last: String,
    rows_read: usize,
    /// How many records the step has been given to check.
    checked: usize,
    /// The ids of the records that the step checked and did not keep.
    ended: Vec<String>,
    /// The page so far. The step pushes each record that has not ended.
    pub kept: Vec<Value>,
}

impl<'a, T: DeserializeOwned> FilteredPager<'a, T> {
    pub(crate) async fn new(
        table: &'a str,
        owner: Option<&'a str>,
        arguments: &Value,
        context: &mut Context<'_>,
    ) -> Result<Self, Failure> {
        let rows = page(table, owner, arguments, context).await?;
        let (last, ended, kept) = Default::default();
        Ok(Self {
            table,
            owner,
            page_size: rows.len(),
            rows: rows.into_iter(),
            last,
            rows_read: 0,
            checked: 0,
            ended,
            kept,
        })
    }

    /// Returns the next record to check, or `None` when the page is full or no rows remain.
    pub(crate) async fn next(&mut self, context: &mut Context<'_>) -> Result<Option<(String, T)>, Failure> {
        self.next_matching(|_| true, context).await
    }

    /// Like [`next`](Self::next), but skips the records that the step's arguments do not ask for.
    pub(crate) async fn next_matching(
        &mut self,
        is_wanted: impl Fn(&T) -> bool,
        context: &mut Context<'_>,
    ) -> Result<Option<(String, T)>, Failure> {
        if self.kept.len() + self.ended.len() < self.checked {
            self.ended.push(self.last.clone());
        }
        while self.kept.len() < self.page_size {
            if self.rows.as_slice().is_empty() {
                self.rows = context.list(self.table, self.owner, &self.last, MAX_PAGE).await?.into_iter();
            }
            let Some((id, record)) = self.rows.next() else { break };
            self.rows_read += 1;
            if !context.is_admin_call() {
                self.check_bounds()?;
            }
            self.last.clone_from(&id);
            if is_wanted(&record) {
                self.checked += 1;
                return Ok(Some((id, record)));
            }
        }
        Ok(None)
    }

    fn check_bounds(&self) -> Result<(), Failure> {
        let problem = if self.ended.len() > MAX_ENDED {
            format!("{MAX_ENDED} ended records; try again, or clear them by running the list with `wicketgate admin`")
        } else if self.rows_read > MAX_ROWS {
            format!("{MAX_ROWS} rows; divide the records among more accounts, or list them with `wicketgate admin`")
        } else {
            return Ok(());
        };
        Err(over_bound(format!("one page of `{}` needs more than {problem}", self.table)))
    }

    /// The ids of ended records that the step should take out of later lists, in batches of one
    /// commit each. Records that never expire would otherwise pile up until every list failed.
    /// There are none until enough have piled up, so an ordinary `list` writes nothing.
    pub(crate) fn ended_batches(&self, context: &Context<'_>) -> Vec<&[String]> {
        let batches = match self.ended.len() {
            ..CLEANUP_THRESHOLD => 0,
            _ if context.is_admin_call() => usize::MAX,
            _ => CLEANUP_THRESHOLD / CLEANUP_BATCH,
        };
        self.ended.chunks(CLEANUP_BATCH).take(batches).collect()
    }
}

/// Commits the cleanup of one batch. A write conflict means that another request is at the same
/// rows, which is no reason to restart this one.
pub(crate) async fn commit_cleanup(cleanup: IndependentTransaction<'_>) -> Result<(), Failure> {
    cleanup
        .commit()
        .await
        .or_else(|failure| if failure.cause() == Cause::WriteConflict { Ok(()) } else { Err(failure) })
}
