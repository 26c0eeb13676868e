package main

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"fingerpost/internal/model/capacity/sim"
)

// The plot is a grid with a column for each rule and a row for each scenario. Sizes are in pixels.
const (
	panelWidth, panelHeight = 270, 120
	left, top               = 44, 86
	columnGap, rowGap       = 18, 54
	// ceiling is the usage at the top of a panel, in hard limits.
	ceiling = 3.4
)

const style = `<style>
text{font:12px system-ui,sans-serif;fill:#444}
.rule{font-size:14px;font-weight:600;fill:#111;text-anchor:middle}.row{font-weight:600;fill:#111}
.x{text-anchor:middle;font-size:11px}.y{text-anchor:end;font-size:11px}
path{fill:none}.axis{stroke:#999}.demand{fill:#e9e9e9}
.usage{stroke:#0b62a4;stroke-width:1.5;stroke-linejoin:round}
.hard{stroke:#c22}.soft{stroke:#a06a00;stroke-dasharray:4 3}
</style>`

func draw() []byte {
	rules := []sim.Rule{sim.Steered, sim.OnOff, sim.Linear}
	rows := slices.DeleteFunc(sim.Standard(), func(s sim.Scenario) bool { return s.Latency != time.Minute })
	width, height := left+len(rules)*(panelWidth+columnGap), top+len(rows)*(panelHeight+rowGap)-20
	out := new(bytes.Buffer)
	fmt.Fprintf(out, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" width="%[1]d" height="%[2]d" role="img">`+"\n", width, height)
	fmt.Fprintf(out, "<title>Usage of a dCDN under three rules, as demand steps to three times its hard limit</title>\n%s\n", style)
	fmt.Fprintln(out, `<rect width="100%" height="100%" fill="#fff"/>`)
	for i, key := range [][2]string{{"demand", "demand"}, {"usage", "usage"}, {"hard", "hard limit"}, {"soft", "soft limit"}} {
		shape := "m0 0h24"
		if key[0] == "demand" {
			shape = "m0 -6h24v12h-24z"
		}
		fmt.Fprintf(out, `<path class="%s" d="M%d 16%s"/><text x="%d" y="20">%s</text>`+"\n", key[0], left+i*110, shape, left+i*110+30, key[1])
	}
	fmt.Fprintf(out, `<text class="y" x="%d" y="20">multiples of the hard limit, by minutes from the step</text>`+"\n", width-columnGap)
	for column, rule := range rules {
		x := left + column*(panelWidth+columnGap)
		fmt.Fprintf(out, `<text class="rule" x="%d" y="52">%s</text>`+"\n", x+panelWidth/2, rule)
		for row, s := range rows {
			fmt.Fprintf(out, `<g transform="translate(%d %d)">`+"\n", x, top+row*(panelHeight+rowGap))
			if column == 0 {
				fmt.Fprintf(out, `<text class="row" y="-8">%v</text>`+"\n", s)
				for level := range 4 {
					fmt.Fprintf(out, `<text class="y" x="-6" y="%.0f">%dx</text>`, heightOf(float64(level))+4, level)
				}
			}
			drawPanel(out, under(rule, s))
			fmt.Fprintln(out, "</g>")
		}
	}
	fmt.Fprintln(out, "</svg>")
	return out.Bytes()
}

func heightOf(usage float64) float64 { return panelHeight * (1 - min(usage, ceiling)/ceiling) }

func drawPanel(out *bytes.Buffer, s sim.Scenario) {
	trace := sim.Run(s).Trace
	// One lag before the step is enough, and leaves out the time in which the first sessions build up.
	trace = trace[slices.IndexFunc(trace, func(at sim.Sample) bool { return at.At >= -s.Lag().Seconds() }):]
	first, last := trace[0].At, trace[len(trace)-1].At
	across := func(at float64) float64 { return panelWidth * (at - first) / (last - first) }

	fmt.Fprintf(out, `<path class="demand" d="M0 %dV%.1f`, panelHeight, heightOf(trace[0].Demand))
	for i, at := range trace[1:] {
		if at.Demand != trace[i].Demand {
			fmt.Fprintf(out, "H%.1fV%.1f", across(at.At), heightOf(at.Demand))
		}
	}
	fmt.Fprintf(out, `H%dV%dz"/>`+"\n", panelWidth, panelHeight)
	fmt.Fprintf(out, `<path class="hard" d="M0 %.1fH%d"/><path class="soft" d="M0 %.1fH%[2]d"/>`+"\n", heightOf(1), panelWidth, heightOf(s.Soft))

	// Each pixel shows the highest usage within it, so that no overshoot is averaged away.
	fmt.Fprint(out, `<path class="usage" d="M`)
	for pixel := range slices.Chunk(trace, len(trace)/panelWidth) {
		highest := 0.0
		for _, at := range pixel {
			highest = max(highest, at.Usage)
		}
		fmt.Fprintf(out, "%.1f %.1f ", across(pixel[0].At), heightOf(highest))
	}
	fmt.Fprintf(out, `"/>`+"\n"+`<path class="axis" d="M0 0V%dH%d"/>`, panelHeight, panelWidth)
	step := 10.0
	for last/60/step > 5 {
		step *= 3
	}
	for minutes := 0.0; minutes*60 < last; minutes += step {
		fmt.Fprintf(out, `<text class="x" x="%.0f" y="%d">%.0f</text>`, across(minutes*60), panelHeight+15, minutes)
	}
}
