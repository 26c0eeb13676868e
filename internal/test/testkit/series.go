package testkit

import (
	"maps"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
)

// Series returns the value of each counter and gauge. Its key is the metric's name and then its label values,
// in the order of the labels' names, with a space before each.
func Series(t testing.TB, registry prometheus.Gatherer) map[string]float64 {
	t.Helper()
	families, err := registry.Gather()
	Must(t, err)
	values := map[string]float64{}
	for _, family := range families {
		for _, metric := range family.GetMetric() {
			words := []string{family.GetName()}
			for _, label := range metric.GetLabel() {
				words = append(words, label.GetValue())
			}
			values[strings.Join(words, " ")] = metric.GetCounter().GetValue() + metric.GetGauge().GetValue()
		}
	}
	return values
}

// Moved is Series without those that are at 0.
func Moved(t testing.TB, registry prometheus.Gatherer) map[string]float64 {
	t.Helper()
	values := Series(t, registry)
	maps.DeleteFunc(values, func(_ string, value float64) bool { return value == 0 })
	return values
}
