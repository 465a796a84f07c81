//! A JSON document that is being repaired, and that still knows where each list item stood at first.

use claimgate_core::config::Step;
use serde_json::Value;

pub struct Document {
    value: Value,
    /// Each entry records one removal from a list: the list's path, and the earlier index of each item that it
    /// kept.
    shortened: Vec<(Vec<Step>, Vec<usize>)>,
}

fn child<'a>(value: &'a Value, step: &Step) -> Option<&'a Value> {
    match step {
        Step::Field(name) => value.get(name),
        Step::Index(index) => value.get(index),
    }
}

impl Document {
    pub fn new(value: Value) -> Self {
        Self { value, shortened: Vec::new() }
    }

    pub fn to_json(&self) -> String {
        self.value.to_string()
    }

    pub fn get(&self, path: &[Step]) -> Option<&Value> {
        path.iter().try_fold(&self.value, child)
    }

    fn get_mut(&mut self, path: &[Step]) -> Option<&mut Value> {
        path.iter().try_fold(&mut self.value, |value, step| match step {
            Step::Field(name) => value.get_mut(name),
            Step::Index(index) => value.get_mut(index),
        })
    }

    /// Returns the path of the value that an error is about. A list of one item may be written as that item, so the
    /// error's path may have one index too many or too few. The last step may name an absent field.
    pub fn resolve(&self, path: &[Step]) -> Vec<Step> {
        let (mut value, mut resolved) = (&self.value, Vec::new());
        for step in path {
            if let (Step::Field(_), Some([only])) = (step, value.as_array().map(Vec::as_slice)) {
                resolved.push(Step::Index(0));
                value = only;
            }
            match (child(value, step), step) {
                (Some(next), _) => value = next,
                (None, Step::Index(_)) => continue,
                (None, Step::Field(_)) => {
                    resolved.extend(value.is_object().then(|| step.clone()));
                    break;
                }
            }
            resolved.push(step.clone());
        }
        resolved
    }

    /// Returns the path with the indexes that it had before any item was removed.
    pub fn original(&self, path: &[Step]) -> Vec<Step> {
        let mut path = path.to_vec();
        for (list, kept) in self.shortened.iter().rev() {
            if path.starts_with(list)
                && let Some(Step::Index(index)) = path.get_mut(list.len())
            {
                *index = kept.get(*index).copied().unwrap_or(*index);
            }
        }
        path
    }

    /// Keeps the items of a list for whose index `is_kept` holds. Like each edit, it returns whether it changed anything.
    pub fn retain(&mut self, list: &[Step], is_kept: impl Fn(usize) -> bool) -> bool {
        let Some(items) = self.get_mut(list).and_then(Value::as_array_mut) else { return false };
        let before = items.len();
        let all = std::mem::take(items).into_iter().enumerate();
        let kept: Vec<_>;
        (kept, *items) = all.filter(|(index, _)| is_kept(*index)).unzip();
        let is_shorter = kept.len() < before;
        self.shortened.push((list.to_vec(), kept));
        is_shorter
    }

    pub fn remove(&mut self, path: &[Step]) -> bool {
        match path.split_last() {
            Some((Step::Index(index), list)) => self.retain(list, |own| own != *index),
            _ => self.take_field(path).is_some(),
        }
    }

    fn take_field(&mut self, path: &[Step]) -> Option<Value> {
        let (Step::Field(name), parent) = path.split_last()? else { return None };
        self.get_mut(parent)?.as_object_mut()?.shift_remove(name)
    }

    pub fn set(&mut self, path: &[Step], value: Value) -> bool {
        let Some((Step::Field(name), parent)) = path.split_last() else { return false };
        let object = self.get_mut(parent).and_then(Value::as_object_mut);
        object.is_some_and(|fields| fields.insert(name.clone(), value.clone()) != Some(value))
    }

    /// Gives a field a name that its object does not have yet.
    pub fn rename(&mut self, path: &[Step], name: &str) -> bool {
        let renamed = sibling(path, name);
        self.get(&renamed).is_none() && self.take_field(path).is_some_and(|value| self.set(&renamed, value))
    }
}

pub fn sibling(path: &[Step], name: &str) -> Vec<Step> {
    let parent = path.split_last().map_or(path, |(_, parent)| parent);
    [parent, &[name.into()]].concat()
}
