package manual

import "regexp"

// runners says which test runs an example: the first whose pattern fits the whole of "PAGE KIND TITLE" or, for a
// command, of "$ TEXT".
var runners = []struct{ test, pattern string }{
	// internal/test/e2e
	{"TestRealCommandsInTheDocsPrintWhatIsShown", `\S+\.md (console |\w+ \S+)`},
	{"TestRealNATSRunsAsTheDocsSay", `\$ nats-server .*|docs/cluster.md conf `},
	{"TestConfigurationsInTheDocsAreValid", `\S+\.md yaml `},
	{"TestTheTutorialsParentZoneDelegates", `docs/tutorial.md zone `},
	{"TestTheTelemetryInTheDocsIsRead", `docs/capacity.md json `},
	{"TestTheExamplesOfStagesDoWhatThePageSays", `docs/stages.md json `},
	{"TestTheTriggersInTheDocsAreAccepted", `docs/purging.md json `},
	{"TestTheDSCommandNamesTheKeyThatSigns", `\$ fingerpost ds.*`},
	{"TestRealDemoPrintsLinesThatWork", `\$ fingerpost demo`},
	{"TestCommandsThatTheDocsNameAreAlsoShownAtWork", `\$ fingerpost \w+`},

	// internal/model/cdni and mel
	{"TestTheManualNamesEveryTypeAndItsExamplesAreClean", `docs/(metadata|advertisements).md json `},
	{"TestTheManualsExamples", `docs/mel.md http `},

	// packaging
	{"TestCIRunsTheChecksInTheDocs", `\$ (make (lint|compat|test|test-short|test-real)|\.ci/run|gdnsd knot .*)`},
	{"TestRealMakeDemo", `\$ make demo`},
	{"TestRealMakeInstallFromACloneRunsTheDemoAndTheService", `\$ (make|make (un)?install|sudo .*)`},
	{"TestRealInstalledDebRunsTheDemo", `\$ (make deb|dpkg --(remove|purge) .*)`},
	{"TestRealServiceReloadsRotatesAndUpgradesUnderSystemd", `\$ (dpkg|systemctl) .*|docs/install.md ini `},
	{"TestRealMakeDistBuildsEveryPlatform", `\$ make dist.*`},

	// bench
	{"TestRealMakeBenchPrintsEveryRow", `\$ make bench`},
	{"TestRealBenchTakesTheFlagsInTheDocs", `\$ go run \./bench( .*)?`},
	{"TestRealSimulationHasTheRowsInTheDocs", `\$ go run \./bench/capacity .*`},
	{"TestRealGoBenchmarksInTheDocsRun", `\$ go test .*-bench .*`},
	{"TestRealMakePGOWritesAProfile", `\$ make pgo`},
	{"TestRealMakeSoakIsClean", `\$ make soak( SOAK='.*')?`},
}

func runnerOf(e Example) string {
	subject := e.Page + " " + e.Kind + " " + e.Title
	if e.Kind == Command {
		subject = "$ " + e.Text
	}
	for _, r := range runners {
		if regexp.MustCompile("^(?:" + r.pattern + ")$").MatchString(subject) {
			return r.test
		}
	}
	return ""
}
