//! `max_field` and `max_fields` for `application/x-www-form-urlencoded` bodies.

use std::mem;

use percent_encoding::percent_decode;

use crate::base::reject::{Code, Enforcement, Rejection};
use crate::config::Policy;

/// How much of a field's name is kept for a refusal, and how long a name may be beyond `max_field`.
const NAME_ROOM: usize = 256;

pub(super) fn is_form(content_type: &str) -> bool {
    let essence = content_type.split(';').next().unwrap_or_default().trim();
    essence.eq_ignore_ascii_case("application/x-www-form-urlencoded")
}

pub(super) fn too_many_fields(limit: u64) -> Rejection {
    let detail = format!("The request has more fields than the limit of {limit}.");
    Code::TooManyFields.because(detail).limit(limit)
}

/// Counts fields and their decoded sizes, so that a limit means the same as for multipart.
#[derive(Default)]
pub(super) struct Fields {
    count: u64,
    field: Option<Field>,
    form: Lookalike,
}

#[derive(Default)]
struct Field {
    name: Vec<u8>,
    in_value: bool,
    /// The size of the name beyond [`NAME_ROOM`].
    overhang: u64,
    /// The size of the value so far.
    size: u64,
    /// Digits that may still belong to a `%XX`.
    escaped: u8,
}

impl Fields {
    pub(super) fn push(
        &mut self,
        bytes: &[u8],
        policy: &Policy,
        enforcement: &mut Enforcement,
    ) -> Result<(), Rejection> {
        // The built-in caps are not for a file that was only labelled as a form. A route's own
        // limits hold regardless, since the app may parse the body all the same.
        let counted = match policy.limits_fields {
            true => bytes,
            false => bytes.get(..self.form.push(bytes)).unwrap_or_default(),
        };
        for stretch in counted.split_inclusive(|&byte| byte == b'&') {
            if self.field.is_none() && stretch == b"&" {
                continue;
            }
            self.count += u64::from(self.field.is_none());
            let field = self.field.get_or_insert_default();
            field.push(stretch);
            if self.count > policy.max_fields {
                enforcement.violation(
                    too_many_fields(policy.max_fields).part(Some(&field.name()), None),
                )?;
            }
            if !policy.max_field.allows(field.size.max(field.overhang)) {
                let (name, limit) = (field.name(), policy.max_field);
                let detail = format!("The field \"{name}\" is larger than the limit of {limit}.");
                let rejection = Code::FieldTooLarge.because(detail).limit(limit.get());
                enforcement.violation(rejection.part(Some(&name), None))?;
            }
            if stretch.ends_with(b"&") {
                self.field = None;
            }
        }
        Ok(())
    }
}

impl Field {
    fn push(&mut self, bytes: &[u8]) {
        for &byte in bytes {
            if self.escaped > 0 && byte.is_ascii_hexdigit() {
                self.escaped -= 1;
                continue;
            }
            // The digit of a `%X` that goes no further stays as it is.
            self.size += u64::from(mem::take(&mut self.escaped) == 1);
            match byte {
                b'&' => {}
                _ if self.in_value => {
                    self.size += 1;
                    self.escaped = if byte == b'%' { 2 } else { 0 };
                }
                b'=' => self.in_value = true,
                _ if self.name.len() == NAME_ROOM => self.overhang += 1,
                b'+' => self.name.push(b' '),
                _ => self.name.push(byte),
            }
        }
    }

    fn name(&self) -> String {
        percent_decode(&self.name).decode_utf8_lossy().into_owned()
    }
}

/// Tells a real form from a file that was sent under a form's content type.
#[derive(Default)]
pub(super) struct Lookalike {
    started: bool,
    has_value: bool,
    ruled_out: bool,
}

impl Lookalike {
    /// How many of the bytes go by before it is clear that this is no form.
    pub(super) fn push(&mut self, bytes: &[u8]) -> usize {
        let fits = |&&byte: &&u8| {
            self.started = true;
            self.has_value |= byte == b'=';
            // Values typed by hand (`curl -d "a=b c"`) are often not escaped, but markup is no form.
            let printable = !byte.is_ascii_control() && byte != b'<';
            self.ruled_out |= !(printable && (self.has_value || byte.is_ascii_graphic()));
            !self.ruled_out
        };
        bytes.iter().take_while(fits).count()
    }

    pub(super) fn is_form(&self) -> bool {
        self.has_value || !self.started
    }
}

#[cfg(test)]
mod tests {
    use bytes::Bytes;
    use http::header::CONTENT_TYPE;

    use super::*;
    use crate::config::Limit;
    use crate::inspect::Inspector;

    /// Why a body is refused, which must be the same whole and byte by byte.
    fn refusal(max_field: Option<u64>, body: &str) -> Option<Code> {
        let mut policy = Policy {
            parses_forms: true,
            limits_fields: max_field.is_some(),
            ..Policy::default()
        };
        policy.max_field = max_field.map_or(policy.max_field, Limit::bytes);
        let form = "application/x-www-form-urlencoded".parse().unwrap();
        let headers = [(CONTENT_TYPE, form)].into_iter().collect();
        let inspect = |step| {
            let mut inspector = Inspector::new(&policy, Limit::UNLIMITED, &headers)?;
            for chunk in body.as_bytes().chunks(step) {
                inspector.push(&Bytes::copy_from_slice(chunk))?;
            }
            inspector.finish()
        };
        let [whole, split] = [body.len(), 1].map(|step| inspect(step).err().map(|it| it.code));
        assert_eq!(whole, split, "{body}");
        whole
    }

    #[test]
    fn half_an_escape_counts_as_two_bytes() {
        for body in ["a=%a%a", "a=%a%a&b=1", "a=%ax%41", "a=%%%a"] {
            assert_eq!(refusal(Some(4), body), None, "{body}");
            assert_eq!(refusal(Some(3), body), Some(Code::FieldTooLarge), "{body}");
        }
    }

    #[test]
    fn a_long_name_is_refused_even_when_its_value_comes_with_it() {
        let body = format!("{}=1", "n".repeat(NAME_ROOM + 4));
        assert_eq!(refusal(Some(4), &body), None);
        assert_eq!(refusal(Some(3), &body), Some(Code::FieldTooLarge));
    }

    #[test]
    fn the_built_in_caps_hold_for_as_long_as_a_body_reads_like_a_form() {
        let fields = "a=&".repeat(1001);
        let refused = Some(Code::TooManyFields);
        assert_eq!(refusal(None, &format!("{fields}\n")), refused);
        assert_eq!(refusal(None, &format!("\n{fields}")), None);
    }
}
