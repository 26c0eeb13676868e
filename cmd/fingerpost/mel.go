package main

import (
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"strings"

	"github.com/spf13/cobra"

	"fingerpost/internal/base/diag"
	"fingerpost/mel"
)

// melFlags describe the exchange that an expression is tried on.
type melFlags struct {
	sample    mel.Sample
	client    string
	variables []string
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
		env, err := f.env()
		if err != nil {
			return usageError(err.Error())
		}
		value, err := evaluate(expressions[0], env)
		if err == nil {
			_, err = fmt.Fprintln(command.OutOrStdout(), value)
		}
		return err
	}
	return command
}

// negation matches a minus sign before an operand, and none of the command's flags.
var negation = regexp.MustCompile(`^-([\d\s(]|[a-z]{2,}[.(])`)

func (f *melFlags) env() (mel.Env, error) {
	sample := f.sample
	if sample.Status == 0 {
		return nil, errors.New("status 0 is not from 100 to 599")
	}
	var err error
	if addr, notBare := netip.ParseAddr(f.client); notBare == nil {
		sample.Client = netip.AddrPortFrom(addr, 0)
	} else if sample.Client, err = netip.ParseAddrPort(f.client); err != nil {
		return nil, fmt.Errorf("--client %q is not an IP address, with or without a port", f.client)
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

func evaluate(source string, env mel.Env) (value mel.Value, err error) {
	program, err := mel.Compile(source)
	if err == nil {
		value, err = program.Eval(env)
	}
	if fault, ok := errors.AsType[*mel.Error](err); ok {
		at := diag.Position{File: "expression"}
		at.Line, at.Column = fault.Position()
		return value, diag.List{{Position: at, Message: fault.Message, Source: source, Offset: fault.Offset}}
	}
	return value, err
}
