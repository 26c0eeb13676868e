package monitor

import (
	"errors"
	"slices"
	"time"

	"fingerpost/internal/model/capacity"
)

// Reports is what one router tells the others of its fleet, by dCDN and limit.
type Reports map[string]map[string]capacity.Report

// Export returns this router's counts since the last call. Send them to the others every second or sooner.
func (m *Monitor) Export() Reports {
	reports, now := Reports{}, time.Now()
	for _, w := range m.current() {
		reports[w.name] = map[string]capacity.Report{}
		for _, l := range w.setup.Load().limits {
			if !l.gate.Silent() {
				reports[w.name][l.key] = l.gate.Export(now)
			}
		}
	}
	return reports
}

// Merge takes in another router's reports. Those that cannot be read are skipped and returned as errors.
func (m *Monitor) Merge(member string, reports Reports) error {
	var errs []error
	now := time.Now()
	for _, w := range m.current() {
		gates := w.setup.Load().byKey
		for key, report := range reports[w.name] {
			if gate := gates[key]; gate != nil {
				errs = append(errs, gate.Merge(now, member, report))
			}
		}
	}
	return errors.Join(errs...)
}

// SetFleet names the other routers that may be routing. Each keeps its part of every limit, silent or not, while it is named.
func (m *Monitor) SetFleet(others []string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.fleet = slices.Clone(others)
	for _, w := range m.current() {
		m.shareLimits(w)
	}
}

// shareLimits tells the gates of one dCDN of the fleet. The caller holds mu.
func (m *Monitor) shareLimits(w *watch) {
	for _, l := range w.setup.Load().limits {
		l.gate.SetFleet(m.fleet, m.memory.recalled.Parts[w.name][l.key])
	}
}
