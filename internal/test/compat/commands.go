package compat

import (
	"regexp"
	"slices"
	"strings"
)

var (
	commandLine = regexp.MustCompile(`(?m)^  (\S+) `)
	// One space parts a flag from the name of its value, and several part both from the description.
	flagLine     = regexp.MustCompile(`(?m)^ +(?:(-\w), )?(--[\w-]+)( \S)?.*?(?:\(default (.*)\))?$`)
	requiredLine = regexp.MustCompile(`(?m)^--[\w-]+`)
)

// addCommands lists a command, its flags and its subcommands. run returns what the program prints for some arguments.
func (s surface) addCommands(run func(arguments ...string) string, path ...string) {
	name := strings.Join(append([]string{"fingerpost"}, path...), " ")
	s.add("command "+name, "exists")
	help := run(slices.Concat(path, []string{"--help"})...)
	for _, m := range flagLine.FindAllStringSubmatch(section(help, "Flags:")+section(help, "Global Flags:"), -1) {
		subject, short, takesValue, byDefault := "flag "+name+" "+m[2], m[1], m[3] != "", m[4]
		if takesValue {
			s.add(subject, "takes a value")
		} else {
			s.add(subject, "takes no value")
		}
		if short != "" {
			s.add(subject, "is also "+short)
		}
		if byDefault != "" {
			s.add(subject, "defaults to "+byDefault)
		}
	}
	// Help does not say which flags are required, but completion offers just those.
	for _, flag := range requiredLine.FindAllString(run(slices.Concat([]string{"__complete"}, path, []string{""})...), -1) {
		s.demand("command "+name, flag)
	}
	for _, m := range commandLine.FindAllStringSubmatch(section(help, "Available Commands:"), -1) {
		s.addCommands(run, slices.Concat(path, m[1:])...)
	}
}

// section returns the lines of help from a heading to the next empty line.
func section(help, heading string) string {
	_, rest, _ := strings.Cut(help, "\n"+heading+"\n")
	lines, _, _ := strings.Cut(rest, "\n\n")
	return lines + "\n"
}
