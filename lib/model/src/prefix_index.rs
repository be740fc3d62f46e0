//! Finding the prefixes that begin a URL, among very many.

use std::collections::{BTreeMap, BTreeSet, HashMap};

/// Values that are filed under texts with which URLs may begin.
pub struct PrefixIndex<T> {
    values: HashMap<String, BTreeSet<T>>,
    /// How many prefixes have each length. A URL is looked up once for each length, however many
    /// prefixes there are.
    lengths: BTreeMap<usize, usize>,
}

impl<T> Default for PrefixIndex<T> {
    fn default() -> Self {
        Self { values: HashMap::new(), lengths: BTreeMap::new() }
    }
}

impl<T: Ord> PrefixIndex<T> {
    pub fn insert(&mut self, prefix: &str, value: T) {
        let values = self.values.entry(prefix.into()).or_default();
        if values.is_empty() {
            *self.lengths.entry(prefix.len()).or_default() += 1;
        }
        values.insert(value);
    }

    pub fn remove(&mut self, prefix: &str, value: &T) {
        let Some(values) = self.values.get_mut(prefix) else { return };
        values.remove(value);
        if values.is_empty() {
            self.values.remove(prefix);
            if let Some(count @ 2..) = self.lengths.remove(&prefix.len()) {
                self.lengths.insert(prefix.len(), count - 1);
            }
        }
    }

    /// Each prefix that begins `url`, with its values.
    pub fn matching<'a>(
        &'a self,
        url: &str,
    ) -> impl Iterator<Item = (&'a String, &'a BTreeSet<T>)> {
        let starts = self.lengths.range(..=url.len()).filter_map(|(length, _)| url.get(..*length));
        starts.filter_map(|start| self.values.get_key_value(start))
    }
}
