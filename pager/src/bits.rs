use std::collections::BTreeMap;

/// A set of page ids or places. Runs of neighbours cost little more than a bit each.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PageSet {
    /// No word is zero.
    words: BTreeMap<u64, u64>,
    len: u64,
}

impl PageSet {
    /// Adds a member. False if it was one already.
    pub fn insert(&mut self, member: u64) -> bool {
        self.insert_bits(member / 64, 1 << (member % 64)) != 0
    }

    /// Returns those that are new. `bits` must not be zero.
    pub(crate) fn insert_bits(&mut self, index: u64, bits: u64) -> u64 {
        let word = self.words.entry(index).or_default();
        let added = bits & !*word;
        *word |= bits;
        self.len += u64::from(added.count_ones());
        added
    }

    pub(crate) fn insert_all(&mut self, other: &Self) {
        other.words.iter().for_each(|(&index, &bits)| _ = self.insert_bits(index, bits));
    }

    /// Removes a member. False if it was not one.
    pub fn remove(&mut self, member: u64) -> bool {
        self.remove_bits(member / 64, 1 << (member % 64)) != 0
    }

    /// Returns those that it had.
    pub(crate) fn remove_bits(&mut self, index: u64, bits: u64) -> u64 {
        let Some(word) = self.words.get_mut(&index) else { return 0 };
        let removed = *word & bits;
        *word &= !bits;
        if *word == 0 {
            self.words.remove(&index);
        }
        self.len -= u64::from(removed.count_ones());
        removed
    }

    pub(crate) fn remove_all(&mut self, members: impl IntoIterator<Item = u64>) {
        by_words(members).for_each(|(index, bits)| _ = self.remove_bits(index, bits));
    }

    /// Whether `member` is in the set.
    pub fn contains(&self, member: u64) -> bool {
        self.word(member / 64) & (1 << (member % 64)) != 0
    }

    /// How many members there are.
    pub fn len(&self) -> u64 {
        self.len
    }

    /// Whether there are no members.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The lowest member.
    pub fn first(&self) -> Option<u64> {
        self.words
            .first_key_value()
            .map(|(index, word)| index * 64 + u64::from(word.trailing_zeros()))
    }

    /// The members, lowest first.
    pub fn iter(&self) -> impl Iterator<Item = u64> {
        self.words.iter().flat_map(|(&index, &word)| members_of_word(index, word))
    }

    /// Members `64 * index` and up, as bits.
    pub(crate) fn word(&self, index: u64) -> u64 {
        self.words.get(&index).copied().unwrap_or(0)
    }

    /// The indexes of the words that have members.
    pub(crate) fn word_indexes(&self) -> impl DoubleEndedIterator<Item = u64> {
        self.words.keys().copied()
    }
}

impl FromIterator<u64> for PageSet {
    fn from_iter<I: IntoIterator<Item = u64>>(members: I) -> Self {
        let mut set = Self::default();
        set.extend(members);
        set
    }
}

impl Extend<u64> for PageSet {
    fn extend<I: IntoIterator<Item = u64>>(&mut self, members: I) {
        by_words(members).for_each(|(index, bits)| _ = self.insert_bits(index, bits));
    }
}

/// Each run of members that share a word, as its index and their bits.
pub(crate) fn by_words(members: impl IntoIterator<Item = u64>) -> impl Iterator<Item = (u64, u64)> {
    let mut members = members.into_iter().peekable();
    std::iter::from_fn(move || {
        let (index, mut bits) = (members.peek()? / 64, 0);
        while let Some(member) = members.next_if(|member| member / 64 == index) {
            bits |= 1 << (member % 64);
        }
        Some((index, bits))
    })
}

/// The members that the bits of word number `index` stand for.
pub(crate) fn members_of_word(index: u64, mut word: u64) -> impl Iterator<Item = u64> {
    std::iter::from_fn(move || {
        let bit = (word != 0).then(|| word.trailing_zeros())?;
        word &= word - 1;
        Some(index * 64 + u64::from(bit))
    })
}
