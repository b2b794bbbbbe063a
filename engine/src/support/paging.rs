//! What every `list` step shares.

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

/// The page that the arguments of a `list` step ask for.
pub(crate) async fn page<T: DeserializeOwned>(
    table: &str,
    owner: Option<&str>,
    arguments: &Value,
    context: &mut Context<'_>,
) -> Result<Vec<(String, T)>, Failure> {
    let limit = arguments.get("limit").as_int().and_then(|limit| u32::try_from(limit).ok());
    let limit = limit.filter(|limit| (1..=MAX_PAGE).contains(limit));
    let limit = limit.ok_or_else(|| Failure::bad_argument("limit", format!("must be from 1 to {MAX_PAGE}")))?;
    // Retired records are filed under no owner, which an empty argument must not reach.
    if owner == Some("") {
        return Ok(Vec::new());
    }
    context.list(table, owner, arguments.get("after").as_str().unwrap_or_default(), limit).await
}

/// Fills a page of which some records are left out, reading on so that only the last page is short.
pub(crate) struct FilteredPager<'a, T> {
    table: &'a str,
    owner: Option<&'a str>,
    wanted: usize,
    rows: std::vec::IntoIter<(String, T)>,
    last: String,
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
        Ok(Self { table, owner, wanted: rows.len(), rows: rows.into_iter(), last: String::new(), kept: Vec::new() })
    }

    /// The next record to judge, until the page is full or there are no more.
    pub(crate) async fn next(&mut self, context: &mut Context<'_>) -> Result<Option<(String, T)>, Failure> {
        if self.kept.len() >= self.wanted {
            return Ok(None);
        }
        if self.rows.as_slice().is_empty() {
            self.rows = context.list(self.table, self.owner, &self.last, MAX_PAGE).await?.into_iter();
        }
        Ok(self.rows.next().inspect(|(id, _)| self.last.clone_from(id)))
    }
}
