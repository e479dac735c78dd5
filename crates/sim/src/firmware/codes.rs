use packwatch_model::Protections;

/// The number that a protocol has for each protection that it can report: a bit or a code.
pub(crate) type Codes = &'static [(&'static str, u8)];

pub(super) fn active(codes: Codes, protections: &Protections) -> impl Iterator<Item = u8> {
    codes.iter().filter(|(name, _)| protections.contains(name)).map(|(_, code)| *code)
}

pub(super) fn bits(codes: Codes, protections: &Protections) -> u64 {
    active(codes, protections).fold(0, |word, bit| word | 1 << bit)
}
