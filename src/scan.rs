//! Tests on short byte strings that need no function call and few branches.

/// Whether every byte passes a test that does not branch. Pieces of a fixed size, the last one
/// overlapping, compile to vector instructions and leave no tail to loop over.
#[inline]
pub(crate) fn all_bytes(bytes: &[u8], test: impl Fn(u8) -> bool + Copy) -> bool {
    #[inline]
    fn in_pieces<const LEN: usize>(bytes: &[u8], test: impl Fn(u8) -> bool) -> Option<bool> {
        let mut failures = [0; LEN];
        let mut add = |piece: &[u8; LEN]| {
            for (failure, &byte) in failures.iter_mut().zip(piece) {
                *failure |= if test(byte) { 0 } else { u8::MAX };
            }
        };
        add(bytes.last_chunk()?);
        for piece in bytes[..bytes.len() - 1].as_chunks().0 {
            add(piece);
        }
        Some(failures == [0; LEN])
    }
    match bytes.len() {
        16.. => in_pieces::<16>(bytes, test),
        8.. => in_pieces::<8>(bytes, test),
        4.. => in_pieces::<4>(bytes, test),
        _ => in_pieces::<1>(bytes, test),
    }
    .unwrap_or(true)
}

/// `a == b` without the call to `memcmp`, which for most names and values costs more than the
/// comparison itself.
#[inline]
pub(crate) fn same(a: &[u8], b: &[u8]) -> bool {
    #[inline]
    fn ends<const LEN: usize>(a: &[u8], b: &[u8]) -> bool {
        (a.first_chunk::<LEN>() == b.first_chunk()) & (a.last_chunk::<LEN>() == b.last_chunk())
    }
    match a.len() {
        len if len != b.len() => false,
        33.. => a == b,
        16.. => ends::<16>(a, b),
        8.. => ends::<8>(a, b),
        4.. => ends::<4>(a, b),
        2.. => ends::<2>(a, b),
        _ => a.first() == b.first(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_difference_is_seen_at_every_place_of_every_length() {
        for len in 0..40 {
            let string = vec![0; len];
            assert!(same(&string, &string) && !same(&string, &vec![0; len + 1]));
            assert!(all_bytes(&string, |byte| byte == 0));
            for place in 0..len {
                let mut other = string.clone();
                other[place] = 1;
                assert!(!same(&string, &other) && !all_bytes(&other, |byte| byte == 0));
            }
        }
    }
}
