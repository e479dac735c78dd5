//! Joins the table of a reading's fields to their keys, for both sides of the ABI.

/// Makes the module `keys` from one key for each field of a reading.
///
/// Its functions spell out one step for each field where a loop would do. That makes each field's type and place a
/// constant, so that the caller's `match` on the type costs nothing at run time.
macro_rules! reading_keys {
    ($($key:ident),+ $(,)?) => {
        /// The fields of a reading, with their keys.
        pub mod keys {
            use packwatch_model::{FieldMut, FieldRef, Reading};

            /// The key of each of [`Reading::FIELDS`].
            pub const READING_KEYS: [u64; Reading::FIELDS.len()] = [$(super::$key),+];

            #[cfg(test)]
            pub(crate) const KEY_NAMES: &[&str] = &[$(stringify!($key)),+];

            /// Gives `visit` each field's key and value.
            #[inline(always)]
            pub fn visit_fields<'a>(reading: &'a Reading, mut visit: impl FnMut(u64, FieldRef<'a>)) {
                let mut fields = Reading::FIELDS.iter();
                $(if let Some(field) = fields.next() {
                    visit(super::$key, field.get(reading));
                })+
            }

            /// Gives `visit` each field's key and place.
            #[inline(always)]
            pub fn visit_fields_mut(reading: &mut Reading, mut visit: impl FnMut(u64, FieldMut<'_>)) {
                let mut fields = Reading::FIELDS.iter();
                $(if let Some(field) = fields.next() {
                    visit(super::$key, field.get_mut(reading));
                })+
            }

            /// The place of the field with this key.
            #[inline(always)]
            pub fn field_mut(reading: &mut Reading, key: u64) -> Option<FieldMut<'_>> {
                let mut fields = Reading::FIELDS.iter();
                $(if let Some(field) = fields.next().filter(|_| key == super::$key) {
                    return Some(field.get_mut(reading));
                })+
                None
            }
        }
    };
}

pub(super) use reading_keys;
