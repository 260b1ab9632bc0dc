//! The ratios to the best peer as a bar chart.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::verdict::Verdict;
use crate::workload::Target;

const ROW_HEIGHT: u32 = 18;
/// The axis is in powers of two, so that half as fast and twice as fast look alike.
const POWERS: std::ops::Range<f64> = -3.0..4.5;
const AHEAD: RGBColor = RGBColor(0x2b, 0x7b, 0xba);
const BEHIND: RGBColor = RGBColor(0xe0, 0x82, 0x14);

struct Bar<'a> {
    name: &'a str,
    ratio: f64,
    target: f64,
}

pub(crate) fn draw(verdicts: &[Verdict], path: &Path) -> Result<()> {
    let bars = verdicts.iter().filter(|it| it.is_beside_peers).filter_map(|it| match it.target {
        Target::TimesBestPeer(target) | Target::QuickerThanBestPeer(target) => {
            Some(Bar { name: &it.name, ratio: it.ratio?, target })
        }
        _ => None,
    });
    let bars: Vec<Bar> = bars.rev().collect();
    ensure!(!bars.is_empty(), "a chart needs Tamarack and a peer on one workload");
    draw_bars(&bars, path).with_context(|| format!("cannot draw {}", path.display()))
}

fn draw_bars(bars: &[Bar], path: &Path) -> Result<()> {
    let (rows, font) = (bars.len() as f64, || TextStyle::from(("sans-serif", 15).into_font()));
    let area =
        SVGBackend::new(path, (720, 90 + ROW_HEIGHT * bars.len() as u32)).into_drawing_area();
    area.fill(&WHITE)?;
    let mut chart = ChartBuilder::on(&area)
        .caption("Tamarack over the best peer. A black mark is the target.", ("sans-serif", 19))
        .margin(10)
        .margin_left(130)
        .x_label_area_size(30)
        .build_cartesian_2d(POWERS, 0.0..rows)?;
    let times = |power: &f64| format!("{}x", power.exp2());
    let mut mesh = chart.configure_mesh();
    mesh.disable_y_mesh().max_light_lines(0).x_labels(8).x_label_formatter(&times);
    mesh.label_style(font()).draw()?;

    let (plot, place) =
        (chart.plotting_area(), |it: f64| it.log2().clamp(POWERS.start, POWERS.end));
    for (row, bar) in bars.iter().enumerate() {
        let (row, end, target) = (row as f64, place(bar.ratio), place(bar.target));
        let colour = if bar.ratio >= 1.0 { AHEAD } else { BEHIND };
        plot.draw(&Rectangle::new([(0.0, row + 0.15), (end, row + 0.85)], colour.filled()))?;
        plot.draw(&PathElement::new([(target, row), (target, row + 1.0)], BLACK.stroke_width(2)))?;
        let figure = (format!("{:.2}x", bar.ratio), end.max(target), HPos::Left, 6);
        for (text, at, side, gap) in [figure, (bar.name.into(), POWERS.start, HPos::Right, -6)] {
            let (x, y) = plot.map_coordinate(&(at, row + 0.5));
            area.draw(&Text::new(text, (x + gap, y), font().pos(Pos::new(side, VPos::Center))))?;
        }
    }
    Ok(area.present()?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_has_a_bar_for_each_ratio_to_a_peer() {
        let verdict = |name: &str, ratio, is_beside_peers| Verdict {
            name: name.into(),
            figures: Vec::new(),
            ratio,
            is_beside_peers,
            target: Target::TimesBestPeer(2.0),
        };
        let verdicts = [
            verdict("alone", None, true),
            verdict("share", Some(0.7), false),
            verdict("fast", Some(40.0), true),
            verdict("slow", Some(0.5), true),
        ];
        let path = tempfile::NamedTempFile::new().unwrap().into_temp_path();
        assert!(draw(&verdicts[..2], &path).is_err());
        draw(&verdicts, &path).unwrap();
        let drawn = std::fs::read_to_string(path).unwrap();
        let found =
            ["fast", "40.00x", "slow", "0.50x", "alone", "share"].map(|it| drawn.contains(it));
        assert_eq!(found, [true, true, true, true, false, false]);
    }
}
