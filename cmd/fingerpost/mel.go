package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"fingerpost/geo"
	"fingerpost/internal/base/diag"
	"fingerpost/internal/base/isocode"
	"fingerpost/internal/model/cdni"
	"fingerpost/mel"
)

// melFlags describe the exchange that an expression is tried on.
type melFlags struct {
	sample    mel.Sample
	client    string
	variables []string
	// geo names databases to find the client in. What the other three say wins over them.
	geo                       []string
	country, subdivision, asn string
}

func newMELCommand() *cobra.Command {
	var f melFlags
	command := &cobra.Command{
		Use:   "mel EXPR [--url URL] [-H 'Name: value']... [--status N]",
		Short: "Evaluate an expression of the Metadata Expression Language",
		Long: `Evaluates an expression as a cache node would, against the request and response that the flags
describe, and prints the bare value: true, 42, text or nil. It sends nothing anywhere.`,
		Example: `  fingerpost mel "req.h.user-agent *= '*Safari*' and resp.status == 200" -H 'User-Agent: Mobile Safari/605'
  fingerpost mel 'path_element(req.uri, -1)' --url https://video.example.com/live/42.ts`,
		// Cobra would take an expression such as -1 for a flag.
		DisableFlagParsing: true,
		ValidArgsFunction:  cobra.NoFileCompletions,
	}
	flags := command.Flags()
	flags.StringVar(&f.sample.URL, "url", "http://localhost/", "the request's `URL`, or only its path and query")
	flags.StringArrayVarP(&f.sample.Headers, "header", "H", nil, "a request header, as `'Name: value'`; repeat for more")
	flags.StringVar(&f.sample.Method, "method", "GET", "the request's `METHOD`")
	flags.StringVar(&f.client, "client", "127.0.0.1", "the viewer's address, as `IP[:PORT]`")
	flags.StringArrayVar(&f.geo, "geo", nil, "a geo database or geofeed to find the viewer in, as a `FILE`; repeat for more")
	flags.StringVar(&f.country, "country", "", "the viewer's country, as a `CODE` such as gb")
	flags.StringVar(&f.subdivision, "subdivision", "", "the viewer's subdivision, as a `CODE` such as us-ny")
	flags.StringVar(&f.asn, "asn", "", "the viewer's autonomous system, as a `NUMBER`")
	flags.IntVar(&f.sample.Status, "status", 200, "the response's status, `N`")
	flags.StringArrayVar(&f.sample.ResponseHeaders, "response-header", nil, "a response header, as `'Name: value'`; repeat for more")
	flags.StringArrayVar(&f.variables, "var", nil, "a string for var.NAME, as `NAME=TEXT`; repeat for more")
	command.RunE = func(command *cobra.Command, args []string) error {
		var expressions []string
		if len(args) > 0 && negation.MatchString(args[0]) {
			expressions, args = []string{args[0]}, args[1:]
		}
		if err := flags.Parse(args); err != nil {
			return usageError(err.Error())
		}
		if help, _ := flags.GetBool("help"); help {
			return command.Help()
		}
		if expressions = append(expressions, flags.Args()...); len(expressions) != 1 {
			return usageError("give one expression, in quotes")
		}
		db, err := geo.Open(f.geo...)
		if err != nil {
			return err
		}
		env, err := f.env(db)
		if err != nil {
			return usageError(err.Error())
		}
		value, err := f.evaluate(expressions[0], env, db, command.ErrOrStderr())
		if err == nil {
			_, err = fmt.Fprintln(command.OutOrStdout(), value)
		}
		return err
	}
	return command
}

// negation matches a minus sign before an operand, and none of the command's flags.
var negation = regexp.MustCompile(`^-([\d\s(]|[a-z]{2,}[.(])`)

func (f *melFlags) env(db *geo.DB) (mel.Env, error) {
	sample := f.sample
	if sample.Status == 0 {
		return nil, errors.New("status 0 is not from 100 to 599")
	}
	client, err := netip.ParseAddrPort(f.client)
	if addr, notBare := netip.ParseAddr(f.client); notBare == nil {
		client = netip.AddrPortFrom(addr, 0)
	} else if err != nil {
		return nil, fmt.Errorf("--client %q is not an IP address, with or without a port", f.client)
	}
	sample.Client = client
	sample.Location, err = f.locate(db.Lookup(client.Addr()))
	if err != nil {
		return nil, err
	}
	sample.Variables = map[string]mel.Value{}
	for _, setting := range f.variables {
		name, text, ok := strings.Cut(setting, "=")
		if !ok || name == "" {
			return nil, fmt.Errorf("--var %q is not of the form NAME=TEXT", setting)
		}
		sample.Variables[name] = mel.StringValue(text)
	}
	return sample.Env()
}

// locate lays the flags over what the databases have found.
func (f *melFlags) locate(found geo.Location) (mel.Location, error) {
	country, subdivision := isocode.Country(f.country), isocode.Subdivision(f.subdivision)
	asn, isASN := isocode.ASN(f.asn)
	switch {
	case f.country != "" && country == "":
		return mel.Location{}, fmt.Errorf("--country %q is not an ISO 3166-1 code such as gb", f.country)
	case f.subdivision != "" && subdivision == "":
		return mel.Location{}, fmt.Errorf("--subdivision %q is not an ISO 3166-2 code such as us-ny", f.subdivision)
	case f.asn != "" && !isASN:
		return mel.Location{}, fmt.Errorf("--asn %q is not a number such as 64496", f.asn)
	}
	l := cdni.MELLocation(found)
	ofSubdivision, _, _ := strings.Cut(subdivision, "-")
	return mel.Location{
		Country: cmp.Or(country, ofSubdivision, l.Country), Subdivision: cmp.Or(subdivision, l.Subdivision), ASN: cmp.Or(asn, l.ASN),
	}, nil
}

func (f *melFlags) evaluate(source string, env mel.Env, db *geo.DB, warnings io.Writer) (value mel.Value, err error) {
	program, err := mel.Compile(source)
	if err == nil {
		for _, warning := range slices.Concat(program.Warnings(), f.unknownLocations(program, db)) {
			_, _ = fmt.Fprintln(warnings, melDiagnostic(warning, true).Error())
		}
		value, err = program.Eval(env)
	}
	if fault, ok := errors.AsType[*mel.Error](err); ok {
		return value, diag.List{melDiagnostic(fault, false)}
	}
	return value, err
}

// unknownLocations explains each location variable that is nil because no flag says anything of it.
func (f *melFlags) unknownLocations(program *mel.Program, db *geo.DB) (warnings []*mel.Error) {
	known := db.Fields()
	unknown := map[string]bool{
		"req.country":     known&geo.Country == 0 && f.country == "" && f.subdivision == "",
		"req.subdivision": known&geo.Subdivision == 0 && f.subdivision == "",
		"req.asn":         known&geo.ASN == 0 && f.asn == "",
	}
	for _, read := range program.Reads() {
		if unknown[read.Name] {
			message := fmt.Sprintf("%s is nil: give --%s, or --geo with a database that has it", read.Name, strings.TrimPrefix(read.Name, "req."))
			warnings = append(warnings, &mel.Error{Source: program.Source(), Offset: read.Offset, Message: message})
		}
	}
	return warnings
}

func melDiagnostic(fault *mel.Error, warning bool) diag.Diagnostic {
	at := diag.Position{File: "expression"}
	at.Line, at.Column = fault.Position()
	return diag.Diagnostic{Position: at, Warning: warning, Message: fault.Message, Source: fault.Source, Offset: fault.Offset}
}
