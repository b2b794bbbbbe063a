//! The methods of [`Context`] that read and write records. They go through the request's
//! transaction, or through an independent one for writes that must survive a failure.

use std::ops::{Deref, DerefMut};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Context;
use crate::failure::Failure;
use crate::records::Filing;

impl<'a> Context<'a> {
    /// Reads a record. If the record changes or appears before this request commits its writes, the
    /// request starts again.
    ///
    /// Name tables `KIND/COMPONENT`, so that two components do not share records by accident. Each
    /// policy has its own tables.
    pub async fn get<T: DeserializeOwned>(&mut self, table: &str, id: &str) -> Result<Option<T>, Failure> {
        self.transaction.get(self.services, table, id).await
    }

    /// Returns up to `limit` records with their ids, ordered by id and starting after the id
    /// `after`. Pass `""` for the first page. `owner` selects the records [filed
    /// under](Filing::under) it.
    ///
    /// Unlike with [`get`](Self::get), a concurrent change to a listed record does not restart the
    /// request.
    pub async fn list<T: DeserializeOwned>(
        &mut self,
        table: &str,
        owner: Option<&str>,
        after: &str,
        limit: u32,
    ) -> Result<Vec<(String, T)>, Failure> {
        self.transaction.list(self.services, table, owner, after, limit).await
    }

    /// Writes a record when the request commits. To replace a record, read it first. Otherwise the
    /// write is an insert, which conflicts if the id exists.
    pub fn put<T: Serialize>(&mut self, table: &str, id: &str, record: &T, filing: Filing<'_>) -> Result<(), Failure> {
        self.transaction.put(self.services, table, id, record, filing)
    }

    /// Deletes a record that this request has read. If several requests race to delete one record,
    /// only one commits, which is how to make a token single-use.
    pub fn delete(&mut self, table: &str, id: &str) {
        self.transaction.delete(self.services, table, id);
    }

    /// Starts a second transaction, for writes that must last even if the request fails, such as
    /// the count of wrong guesses. It does not see the writes of this one.
    pub fn independent_transaction(&self) -> IndependentTransaction<'a> {
        // The cache would not hear of changes to the records that the other transaction reads.
        self.request.prevent_caching();
        let mut context = Self::new(self.services, self.authority.issuers, self.request, self.now);
        (context.dry_run, context.authority.running) = (self.dry_run, self.authority.running);
        IndependentTransaction(context)
    }
}

/// A [`Context`] whose writes are committed separately from the request's. Dropping it discards
/// them.
#[must_use]
pub struct IndependentTransaction<'a>(Context<'a>);

impl IndependentTransaction<'_> {
    /// Commits the writes. If a record that was read has changed since, the failure's cause is
    /// [`WriteConflict`](crate::plugin::Cause::WriteConflict), and returning it restarts the
    /// request.
    pub async fn commit(mut self) -> Result<(), Failure> {
        self.0.commit().await
    }
}

impl<'a> Deref for IndependentTransaction<'a> {
    type Target = Context<'a>;

    fn deref(&self) -> &Context<'a> {
        &self.0
    }
}

impl DerefMut for IndependentTransaction<'_> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}
