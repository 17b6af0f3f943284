//! Saying so when a proposal could lock an identity out. No I/O.

use alloy_primitives::Address;

use super::store::Holder;
use crate::control::{Operation, PublicKey, instruction::state::State};

/// `ours` are the audiences for which the portal collects approvals; `holder` says what it knows of a key.
pub(super) fn risks(
    operations: &[Operation],
    before: &State,
    ours: &[String],
    holder: impl Fn(&PublicKey) -> Option<Holder>,
) -> Vec<String> {
    if matches!(operations.last(), Some(Operation::Deactivate | Operation::ChangeOwner(_))) {
        return vec!["Afterwards none of its keys can change this identity, and nobody here can undo it.".to_owned()];
    }
    let mut after = before.clone();
    if operations.iter().try_for_each(|operation| after.apply(operation)).is_err() {
        return Vec::new();
    }
    let is_listed = |audience: &String| after.audiences.is_empty() || after.audiences.contains(audience);
    if !ours.iter().any(is_listed) {
        return vec!["Afterwards this portal is not among its audiences, so nothing can be approved here.".to_owned()];
    }
    let holders = Vec::from_iter(after.keys.iter().filter_map(holder));
    let usable =
        holders.iter().filter(|holder| ours.contains(&holder.audience) && is_listed(&holder.audience)).count() as u64;
    let (keys, threshold) = (after.keys.len() as u64, after.threshold);
    let mut risks = Vec::new();
    if usable < threshold {
        risks.push(format!(
            "This could lock the identity for good: it will need {threshold} of its keys, and the portal knows \
             {usable} that can approve here. Have the others’ holders sign in first."
        ));
    }
    if keys == threshold {
        risks.push(
            "Afterwards the identity has no spare key: if one is lost, it can never be changed again. Add another \
             device or member."
                .to_owned(),
        );
    }
    let members: Vec<Address> = holders.iter().filter_map(|holder| holder.member).collect();
    let votes = |member: &Address| members.iter().filter(|other| *other == member).count() as u64;
    if threshold > 1 && members.iter().any(|member| (threshold..keys).contains(&votes(member))) {
        risks.push("Afterwards one member holds enough keys to approve changes alone.".to_owned());
    }
    risks
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::PrivateKey;

    #[test]
    fn each_way_to_be_locked_out_is_announced_and_a_safe_change_is_not() {
        let [first, second, unseen] = [(); 3].map(|()| PrivateKey::generate().public_key());
        let ours = ["portal".to_owned()];
        let state = State {
            identity: Address::ZERO,
            controller: Address::ZERO,
            nonce: 0,
            threshold: 1,
            keys: vec![first, second],
            audiences: vec!["portal".to_owned(), "other".to_owned()],
            now: 0,
        };
        let holder = |key: &PublicKey| {
            (*key != unseen).then(|| Holder { audience: "portal".to_owned(), member: Some(Address::ZERO) })
        };
        let said = |operations: &[Operation]| risks(operations, &state, &ours, holder).join(" ");
        let add = Operation::AddKey(unseen.point());

        assert_eq!(said(std::slice::from_ref(&add)), "");
        assert!(said(&[Operation::RemoveKey(first.hash())]).contains("no spare key"));
        assert!(said(&[add.clone(), Operation::SetThreshold(3)]).contains("could lock the identity"));
        assert!(said(&[add, Operation::SetThreshold(2)]).contains("approve changes alone"));
        assert!(said(&[Operation::RemoveAudience("portal".to_owned())]).contains("not among its audiences"));
        assert!(said(&[Operation::Deactivate]).contains("nobody here can undo"));
    }
}
