//! Pagination for `list` steps: their `after` and `limit` arguments, and reading one page of
//! records.

use serde::de::DeserializeOwned;
use wicketgate_engine::Value;
use wicketgate_engine::plugin::{Constant, Context, Failure, Field, StepSpec, Type};

use crate::support::optional_string;

const MAX_PAGE: u32 = 1000;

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

/// Fills a page when the step filters some records out. The pager reads further rows as needed, so
/// that a short page always means the end of the list.
pub(crate) struct FilteredPager<'a, T> {
    table: &'a str,
    owner: Option<&'a str>,
    page_size: usize,
    rows: std::vec::IntoIter<(String, T)>,
    /// The id of the last row returned, after which the next read starts.
    last: String,
    /// The page so far. The step pushes each record that passes its filter.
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
        Ok(Self { table, owner, page_size: rows.len(), rows: rows.into_iter(), last: String::new(), kept: Vec::new() })
    }

    /// Returns the next record to filter, or `None` when the page is full or no rows remain.
    pub(crate) async fn next(&mut self, context: &mut Context<'_>) -> Result<Option<(String, T)>, Failure> {
        if self.kept.len() >= self.page_size {
            return Ok(None);
        }
        if self.rows.as_slice().is_empty() {
            self.rows = context.list(self.table, self.owner, &self.last, MAX_PAGE).await?.into_iter();
        }
        Ok(self.rows.next().inspect(|(id, _)| self.last.clone_from(id)))
    }
}
