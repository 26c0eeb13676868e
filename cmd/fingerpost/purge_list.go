package main

import (
	"fmt"
	"io"
	"strings"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/base/jsontree"
	"fingerpost/internal/base/textfile"
	"fingerpost/internal/control/triggers"
)

// completeURL lets the scheme be left out. It refuses a star, since a pattern that is taken for a URL would purge nothing, silently.
func completeURL(text string) (string, error) {
	text = triggers.Trim(text)
	if beforeComment, _, _ := strings.Cut(text, "#"); strings.Contains(beforeComment, "*") {
		return "", fmt.Errorf("%q has a *: give it with --pattern, where a literal star is $*", jsontree.Clip(text))
	}
	if beforeSlash, _, _ := strings.Cut(text, "/"); beforeSlash != "" && !strings.HasSuffix(beforeSlash, ":") {
		text = "http://" + text
	}
	if err := triggers.CheckURL(text); err != nil {
		return "", err
	}
	return text, triggers.CheckHost(text)
}

func readURLs(name string, stdin io.Reader) (urls []string, err error) {
	var text []byte
	if name != "-" {
		text, err = textfile.Read(name, triggers.MaxCommandSize)
	} else if text, err = textfile.ReadAll(stdin, -1, triggers.MaxCommandSize); err == nil {
		name = "standard input"
		text, err = textfile.Decode(text)
	}
	if err != nil {
		return nil, err
	}
	var problems diag.List
	for i, line := range strings.Split(string(text), "\n") {
		line = triggers.Trim(line)
		// A spreadsheet writes an empty row as its separators.
		if strings.Trim(line, `,;"`) == "" || line[0] == '#' {
			continue
		}
		url, err := urlOfLine(line)
		problems.AddError(diag.Position{File: name, Line: i + 1, Column: 1}, "", err)
		urls = append(urls, url)
	}
	if len(urls) == 0 {
		problems.Errorf(diag.Position{File: name}, "", "there is no URL in it")
	}
	return urls, problems.Err()
}

// urlOfLine takes the first column of a line, where a tab or quotation marks show its end.
// A comma or a space may belong to the URL, so the node is left to read those both ways.
func urlOfLine(line string) (string, error) {
	first, others := cutFirstColumn(line)
	others, _, _ = strings.Cut(others, "#")
	if strings.Contains(others, "://") {
		return "", fmt.Errorf("%q has a URL after its first column: give one URL on each line, and first", jsontree.Clip(line))
	}
	if !strings.ContainsAny(first, "./") {
		return "", fmt.Errorf("%q is not a URL: if it is a heading, put # before it", jsontree.Clip(line))
	}
	return completeURL(withoutComment(first))
}

var quotationMarks = [...][2]string{{`"`, `"`}, {"'", "'"}, {"`", "`"}, {"<", ">"}, {"“", "”"}, {"‘", "’"}}

func cutFirstColumn(line string) (first, others string) {
	for _, marks := range quotationMarks {
		if inside, opened := strings.CutPrefix(line, marks[0]); opened {
			// A mark that more of the URL follows, as in 'host/it's.mp4', does not close it.
			if first, others, closed := strings.Cut(inside, marks[1]); closed && (others == "" || strings.IndexByte(",;|# \t", others[0]) >= 0) {
				return first, others
			}
		}
	}
	first, others, _ = strings.Cut(line, "\t")
	return first, others
}

// withoutComment also drops a fragment, which viewers never send.
func withoutComment(text string) string {
	text, _, _ = strings.Cut(text, "#")
	return text
}
