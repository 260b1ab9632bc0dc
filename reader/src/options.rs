//! The settings that both kinds of reader have.

#[derive(Clone, Debug, Default)]
pub(crate) struct Options {
    pub(crate) name: String,
    pub(crate) tags: Vec<String>,
    pub(crate) drops_payloads: bool,
    pub(crate) reads_all_copies: bool,
    pub(crate) has_byte_offsets: bool,
    pub(crate) wants_trimmed: bool,
    pub(crate) keeps_batches: bool,
}

/// The methods for a type with a field `options`.
macro_rules! option_methods {
    () => {
        /// Gives it a name, which a database's statistics show.
        pub fn set_reader_name(&mut self, name: impl Into<String>) -> &mut Self {
            self.options.name = name.into();
            self
        }

        /// Adds a tag, which they show too.
        pub fn add_monitoring_tag(&mut self, tag: impl Into<String>) -> &mut Self {
            self.options.tags.push(tag.into());
            self
        }

        /// Has records come with empty payloads, but for batches that are not unpacked.
        pub fn without_payload(&mut self) -> &mut Self {
            self.options.drops_payloads = true;
            self
        }

        /// Has every [copy](crate::LogSource::copies) of a log kept open, so that one that lags
        /// holds nothing up. Each record is still delivered once. The copies are asked in turn, so a
        /// server that has gone silent delays the others by its connection's time-out.
        pub fn force_no_single_copy_delivery(&mut self) -> &mut Self {
            self.options.reads_all_copies = true;
            self
        }

        /// Has records come with their [byte offsets](crate::Record::byte_offset).
        pub fn include_byte_offset(&mut self) -> &mut Self {
            self.options.has_byte_offsets = true;
            self
        }

        /// Has trimmed records delivered as far as they are still stored, between trim gaps. To get
        /// them all, start from [`Lsn::OLDEST`](crate::Lsn::OLDEST).
        pub fn do_not_skip_partially_trimmed_sections(&mut self) -> &mut Self {
            self.options.wants_trimmed = true;
            self
        }

        /// Has a batch come as one record, to be [unpacked](crate::Record::unpack) later. A filter
        /// then picks the batches that have any member that it picks.
        pub fn do_not_decode_buffered_writes(&mut self) -> &mut Self {
            self.options.keeps_batches = true;
            self
        }

        /// Where to start again if reading makes no progress at `stuck`, at the price of missing the
        /// records in between: at the tail's epoch, or at the next if the tail is not known.
        pub fn next_from_lsn_when_stuck(
            stuck: Option<$crate::Lsn>,
            tail: Option<$crate::Lsn>,
        ) -> $crate::Lsn {
            $crate::Lsn::after_being_stuck(stuck, tail)
        }
    };
}

pub(crate) use option_methods;
