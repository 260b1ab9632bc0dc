//! Choosing the order of inner joins: from each table that could come first, the next is always
//! the one that is cheapest to add and leaves few rows.

use tamarack_query::internal::Expr;
use tamarack_txn::Result;

use super::join::{Inner, Join, Pair, Side};
use super::{Plan, Planner, Request, cost};

/// So many of the smallest inputs are tried as the first.
const MOST_STARTS: usize = 6;

fn gather<'a>(join: &'a Join, sides: &mut Vec<&'a Side>, terms: &mut Vec<Expr>) {
    for side in &join.sides {
        match side.node.as_join().filter(|inner| inner.is_free()) {
            Some(inner) => gather(inner, sides, terms),
            None => sides.push(side),
        }
    }
    terms.extend(join.on.iter().chain(&join.after).cloned());
}

pub(super) fn plan(join: &Join, planner: &Planner<'_>, mut request: Request) -> Result<Plan> {
    let (mut sides, mut terms) = (Vec::new(), Vec::new());
    gather(join, &mut sides, &mut terms);
    terms.append(&mut request.filters);
    let (mut filters, mut links) = (vec![Vec::new(); sides.len()], Vec::new());
    for term in terms {
        let readers: Vec<usize> =
            (0..sides.len()).filter(|&place| sides[place].is_read_by(&term)).collect();
        match readers[..] {
            [] => filters[0].push(term),
            [only] => filters[only].push(term),
            _ => links.push((term, readers)),
        }
    }
    request.need(links.iter().map(|link| &link.0));
    let inputs = sides
        .iter()
        .zip(filters)
        .map(|(side, filters)| Inner::new(planner, side, filters, &request));
    let search =
        Search { planner, join, inputs: inputs.collect::<Result<_>>()?, links, request: &request };

    let mut starts: Vec<usize> = (0..sides.len()).collect();
    let is_sorted_by = |place: usize| {
        request.order.first().is_some_and(|key| sides[place].slots.contains(&key.slot))
    };
    let rows =
        |place: usize| if is_sorted_by(place) { 0.0 } else { search.inputs[place].alone.rows };
    starts.sort_by(|&left, &right| rows(left).total_cmp(&rows(right)));
    let plans = starts.into_iter().take(MOST_STARTS).map(|first| search.starting_with(first));
    Ok(request.cheapest(plans.collect::<Result<Vec<Plan>>>()?).expect("a join has inputs"))
}

struct Search<'a> {
    planner: &'a Planner<'a>,
    join: &'a Join,
    request: &'a Request,
    inputs: Vec<Inner<'a>>,
    /// The terms that read several inputs, with the places of those.
    links: Vec<(Expr, Vec<usize>)>,
}

impl Search<'_> {
    fn starting_with(&self, first: usize) -> Result<Plan> {
        let (mut joined, mut plan) = (vec![first], self.first(&self.inputs[first])?);
        while joined.len() < self.inputs.len() {
            let links_to = |next: usize| {
                let is_due = |readers: &[usize]| {
                    readers.contains(&next)
                        && readers.iter().all(|it| *it == next || joined.contains(it))
                };
                self.links
                    .iter()
                    .filter(|link| is_due(&link.1))
                    .map(|link| link.0.clone())
                    .collect::<Vec<Expr>>()
            };
            let mut candidates: Vec<(usize, Vec<Expr>)> = (0..self.inputs.len())
                .filter(|it| !joined.contains(it))
                .map(|it| (it, links_to(it)))
                .collect();
            if candidates.iter().any(|it| !it.1.is_empty()) {
                candidates.retain(|it| !it.1.is_empty());
            }
            let outer_slots: Vec<usize> =
                joined.iter().flat_map(|&it| &self.inputs[it].request.needed).copied().collect();
            let mut best: Option<(f64, usize, Plan)> = None;
            for (next, on) in candidates {
                let (planner, request, kind) = (self.planner, self.request, self.join.kind);
                let pair = Pair { planner, request, kind, outer_slots: outer_slots.clone(), on };
                let longer = pair.best(&plan, &self.inputs[next])?;
                let score = request.cost_of(&longer) + longer.rows * cost::BUILD;
                best = best.filter(|best| best.0 <= score).or(Some((score, next, longer)));
            }
            let (_, next, longer) = best.expect("an input is left");
            joined.push(next);
            plan = longer;
        }
        Ok(plan)
    }

    fn first(&self, input: &Inner<'_>) -> Result<Plan> {
        let Request { order, disorder_cost, wanted_rows, .. } = self.request.clone();
        if order.is_empty()
            || !input.side.is_simple
            || !order.iter().all(|key| input.side.slots.contains(&key.slot))
        {
            return Ok(input.alone.clone().ordered_if(order.is_empty()));
        }
        input.side.node.plan(
            self.planner,
            Request { order, disorder_cost, wanted_rows, ..input.request.clone() },
        )
    }
}
