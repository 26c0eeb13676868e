package mel_test

import (
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"fingerpost/mel"
)

func sample(t testing.TB, extraHeaders ...string) mel.Env {
	t.Helper()
	env, err := mel.Sample{
		URL:    "https://Video.example.com/789/second/third/Test.ts?session=a%20b&flag&n=1&n=2&%6B=v&hub.mode=x",
		Client: netip.MustParseAddrPort("[::ffff:192.0.2.7]:4711"),
		Headers: append([]string{
			"User-Agent: Mozilla/5.0 Safari/605", "Age: 12", "Accept: a", "accept: b", "Empty:",
			"X-IP: 2001:db8::1", "Latin: A\xe9\xe8", "Bad-Pattern: secret(", "Req: r",
		}, extraHeaders...),
		Status:          206,
		ResponseHeaders: []string{"Content-Type: video/mp2t"},
		Variables: map[string]mel.Value{
			"n": mel.IntegerValue(4), "s": mel.StringValue("text"), "yes": mel.BooleanValue(true), "r": mel.RealValue(0.5),
		},
	}.Env()
	if err != nil {
		t.Fatal(err)
	}
	return env
}

func compile(t testing.TB, source string) *mel.Program {
	t.Helper()
	p, err := mel.Compile(source)
	if err != nil {
		t.Fatalf("%.100s: %v", source, err)
	}
	return p
}

// results holds lines of "expression => result", with strings in quotes.
var results = map[string]string{
	"variables": `
req.method . ' ' . req.scheme . ' ' . req.h.host => 'GET https video.example.com'
req.uri => '/789/second/third/Test.ts?session=a%20b&flag&n=1&n=2&%6B=v&hub.mode=x'
req.uri == req.uri.pathquery and req.uri == req.h.uri => true
req.uri.path => '/789/second/third/Test.ts'
req.uri.query => 'session=a%20b&flag&n=1&n=2&%6B=v&hub.mode=x'
req.uri.query.session => 'a%20b'
req.uri.query.Session => nil
req.uri.query.flag => ''
req.uri.query.n => '1'
req.uri.query.k => 'v'
req.uri.query.hub.mode => 'x'
req.uri.querykv.n => 'n=1'
req.uri.querykv.none => nil
req.h.USER-agent => 'Mozilla/5.0 Safari/605'
req.h.accept => 'a, b'
req.h.empty => ''
req.h.absent => nil
req.clientip . ':' . req.clientport => '192.0.2.7:4711'
resp.status => 206
resp.h.content-type => 'video/mp2t'
var.n + var.r => 4.5
var.unset => nil`,
	"dots and hyphens": `
'a'.req.method.'b' => 'aGETb'
req.method.req.scheme.var.s.resp.status => 'GEThttpstext206'
req.h.age.lower('X') => '12x'
req.h.req.req.h.age => 'r12'
resp.status-6 => 200
integer(req.h.age)-2 => 10
1 . 2 => '12'
1.5.true.nil => '1.5true'`,
	"literals": `
"it's" . '"' => 'it's"'
'\'\"\\' => ''"\'
'\.ts\n' => '\.ts\n'
-9223372036854775808 => -9223372036854775808
1e3 + 2.5E-1 => 1000.25
010 => 10
nil => nil`,
	"precedence": `
1 + 2 * 3 - 4 % 3 => 6
(1 + 2) * 3 => 9
8 - 2 - 1 . 8 / 2 / 2 => '52'
'a' . 'b' == 'ab' => true
not 1 == 2 and false => false
!true == false => true
true or true and false => true
false or true ? 1 : 2 => 1
false ? 1 : false ? 2 : 3 => 3
- -2 * -3 => -6`,
	"short circuits": `
false and 1 / 0 == 1 => false
true or integer(req.h.absent) == 1 => true
resp.status == 206 ? 'a' : 1 / 0 => 'a'
var.unset or !var.yes => false`,
	"numbers": `
7 / 2 => 3
-7 / 2 => -3
7 / 2.0 => 3.5
-7 % 3 => -1
-9223372036854775808 % -1 => 0
0.0 * -1 => 0
1 == 1.0 and 1 < 1.5 and 2 >= 2 and 2 <= 2 and 3 > 2 and 1 != 2 => true
'abc' < 'abd' => true`,
	"nil": `
req.h.absent == nil and req.h.empty != nil and req.h.absent != '' => true
req.h.absent == resp.h.absent => true
resp.status == nil => false
req.h.absent *= '*' or req.h.absent ~= '' or req.h.absent ipmatch '::/0' or '' *= req.h.absent => false
req.h.absent < 'a' or req.h.absent >= 'a' or req.h.absent <= resp.h.absent => false
upper(req.h.absent) => nil
lower(nil) => nil
'a' . req.h.absent => 'a'
match(nil, '.*') => ''
match_replace(nil, '^', 'x') => nil`,
	"conversions": `
integer('42') + integer(' -2 ') + integer(3.9) + integer('1.9') + integer(true) => 45
real('1.5') + real(1) => 2.5
string(1.50) . string(false) . string(nil) => '1.5false'
boolean(nil) or boolean(0) or boolean(0.0) or boolean('') or boolean('false') => false
boolean('0') and boolean(-1) and boolean('no') and boolean(true) => true
upper('aé') . lower('BÉ') => 'AÉbé'
lower(req.h.latin) => 'a` + "\xe9\xe8'",
	"matching": `
req.h.user-agent *= '*Safari*' => true
req.h.user-agent *= '*safari*' => false
req.h.user-agent *= 'Safari' => false
'a/é.ts' *= 'a*?.t?' => true
'aba' *= 'ab*ba' => false
'a\\b' *= 'a\\?' => true
req.uri.path ~= '\.ts$' => true
req.uri.path ~= '(?i)test' => true
req.uri.path ~= '^/(?!789)' => false
'abab' ~= '^(ab)\1$' and 'abab' ~= '^(ab)\g{1}$' and 'aa' ~= '(?<x>a)\k{x}' => true
'a b' ~= 'a\hb' and 'a b' ~= 'a[x\h]\H' and not 'ahb' ~= 'a\hb' => true
'aaa' ~= '^a++a' => false
'https://video.example.com/' ~= '^https://' . req.h.host => true
req.clientip ipmatch '192.0.2.0/24' and req.clientip ipmatch '192.0.2.7' => true
req.clientip ipmatch '::ffff:192.0.2.0/120' => true
req.clientip ipmatch '192.0.2.8/29' or req.clientip ipmatch '::/0' => false
req.h.x-ip ipmatch '2001:db8::5/32' and '2001:DB8::1' ipmatch req.h.x-ip => true
req.h.age ipmatch '0.0.0.0/0' => false`,
	"match and match_replace": `
match(req.uri, '[a-z]+') => 'second'
match(req.uri, '/(\d)(\d)') => '7'
match(req.uri, 'nowhere') => ''
match('b', '(a)?b') => ''
match('é=ü;', '(?<==)[^;]+') => 'ü'
match_replace('a-b-c', '-', '+') => 'a+b+c'
match_replace('ab', '(a)(?<n>b)', '$2x${1}${n}$0$$$10$') => 'bxabab$a0$'
match_replace('ab', '(?<n>a)(?=b)(b)', '$2${n}$1') => 'baa'
match_replace('aaa', '^a', 'b') => 'baa'
match_replace('aa aa', '\ba', 'b') => 'ba ba'
match_replace('aé', '', '-') => '-a-é-'
match_replace('a.b.', '\Q.', '') => 'ab'`,
	"queries": `
add_query('/p', 'a', 'b') => '/p?a=b'
add_query('/p?x=1#f', 'a', 2) => '/p?x=1&a=2#f'
add_query('/p?', 'a', nil) => '/p?a'
add_query('/p', 'a=', 'b&admin=1 #%41%') => '/p?a%3D=b%26admin=1%20%23%41%25'
remove_query('/p?a=1&b=2&a&%61=3&ab=4', 'a') => '/p?b=2&ab=4'
remove_query('/p?a=1#f', 'a') => '/p#f'
remove_query('/p?&b', 'a') => '/p?&b'`,
	"paths": `
path_element(req.uri, 1) => '789'
path_element(req.uri, -1) => 'Test.ts'
path_element(req.uri, 0) . path_element(req.uri, 5) . path_element(req.uri, -5) => ''
path_element(req.uri, 2, 3) => 'second/third'
path_elements(req.uri, -2, -1) => 'third/Test.ts'
path_element(req.uri, 3, 9) => 'third/Test.ts'
path_element(req.uri, 3, 2) => ''
path_element('/a?x=/b', -1) => 'a'
path_element('https://example.com/a/b', 1) => 'a'`,
}

func TestResults(t *testing.T) {
	env := sample(t)
	for topic, lines := range results {
		t.Run(topic, func(t *testing.T) {
			for line := range strings.SplitSeq(lines[1:], "\n") {
				source, want, _ := strings.Cut(line, " => ")
				value, err := compile(t, source).Eval(env)
				got := value.String()
				if value.Type() == mel.String {
					got = "'" + got + "'"
				}
				if err != nil || got != want {
					t.Errorf("%s = %s, %v; want %s", source, got, err, want)
				}
			}
		})
	}
}

var compileErrors = [][2]string{
	{``, `1:1: expected a value, found the end of the expression`},
	{`req.uri.paht`, `1:1: unknown variable "req.uri.paht" (did you mean "req.uri.path"?)`},
	{`request.headers.host`, `1:1: unknown variable "request.headers.host" (did you mean "req.h.host"?)`},
	{`rsp.h.age`, `1:1: unknown variable "rsp.h.age" (did you mean "resp.h.age"?)`},
	{`True`, `1:1: unknown variable "True" (did you mean "true"?)`},
	{`req.method == banana`, `1:15: unknown variable "banana"`},
	{`req.h == 'a'`, `1:1: req.h needs a name after it, as in req.h.NAME`},
	{`lower`, `1:1: lower is a function and needs its arguments in ( )`},
	{`lowr('a')`, `1:1: unknown function "lowr" (did you mean "lower"?)`},
	{`true AND false`, `1:6: expected an operator, found "AND" (did you mean "and"?)`},
	{`true && false`, `1:6: unknown operator "&&" (did you mean "and"?)`},
	{`resp.status = 200`, `1:13: unknown operator "=" (did you mean "=="?)`},
	{`req.uri =~ 'a'`, `1:9: unknown operator "=~" (did you mean "~="?)`},
	{`1 ^ 2`, `1:3: unexpected character '^'`},
	{`'a' 'secret'`, `1:5: expected an operator, found a string`},
	{`(1 + 2`, `1:7: expected ")", found the end of the expression`},
	{`true ? 1`, `1:9: expected ":", found the end of the expression`},
	{"true and\r\n  'é' == ‘-’", `2:10: this is a curly quote; strings take ' or "`},
	{`'a’`, `1:3: this is a curly quote; strings take ' or "`},
	{`'a\'`, `1:1: this string has no closing quote`},
	{"'\xff'", `1:2: the expression is not valid UTF-8`},
	{`10s`, `1:1: "10s" is not a number`},
	{`req.clientip ipmatch 10.0.0.1`, `1:22: this is not a number; an address needs quotes`},
	{`9223372036854775808`, `1:1: the number is out of range`},
	{`1e999`, `1:1: the number is out of range`},
	{`lower()`, `1:1: lower() takes 1 argument, not 0`},
	{`add_query('a', 'b')`, `1:1: add_query() takes 3 arguments, not 2`},
	{`path_element('a')`, `1:1: path_element() takes 2 or 3 arguments, not 1`},
	{`path_element('a', '1')`, `1:19: path_element() needs an integer, not a string; convert it with integer()`},
	{`upper(1 + 2)`, `1:7: upper() needs a string, not an integer; convert it with string()`},
	{`resp.status == 'x'`, `1:13: "==" cannot compare an integer with a string; convert the string with integer()`},
	{`req.h.age > 5`, `1:11: ">" cannot compare a string with an integer; convert the string with integer()`},
	{`1 < 2 < 3`, `1:7: "<" cannot put a Boolean in order`},
	{`1 < nil`, `1:3: "<" cannot put nil in order`},
	{`'a' + 'b'`, `1:1: "+" needs a number, not a string; convert it with integer(), or join strings with "."`},
	{`5 % 2.0`, `1:5: "%" needs an integer, not a real; convert it with integer()`},
	{`-nil`, `1:2: "-" needs a number, not nil`},
	{`true and req.h.a`, `1:10: "and" needs a Boolean, not a string; compare it with something, or use boolean()`},
	{`1 ? 2 : 3`, `1:1: "?:" needs a Boolean, not an integer; compare it with something, or use boolean()`},
	{`resp.status *= '2*'`, `1:1: "*=" needs a string, not an integer; convert it with string()`},
	{`req.uri ~= '(' . 'a'`, `1:12: invalid regular expression: missing closing )`},
	{`req.uri ~= 'a\Kb'`, `1:12: invalid regular expression: \K is not supported`},
	{`match(req.uri, '(?R)')`, `1:16: invalid regular expression: unrecognized grouping construct: (?R`},
	{`match_replace(req.uri, '(a)', '$2')`, `1:31: the pattern has no group $2; write $$ for a dollar sign`},
	{`req.clientip ipmatch '10.0.0.0/33'`, `1:22: this is not an IP address or a CIDR such as '192.0.2.0/24'`},
	{`req.h.a ipmatch 'x'`, `1:17: this is not an IP address or a CIDR such as '192.0.2.0/24'`},
}

func TestCompileErrors(t *testing.T) {
	for _, c := range compileErrors {
		_, err := mel.Compile(c[0])
		if e, ok := errors.AsType[*mel.Error](err); !ok || e.Error() != c[1] {
			t.Errorf("%s\n got: %v\nwant: %s", c[0], err, c[1])
		}
	}
}

func TestRuntimeErrorsQuoteNothingFromTheRequest(t *testing.T) {
	env := sample(t)
	for _, c := range [][2]string{
		{`1 / 0`, `1:3: division by zero`},
		{`1.5 / 0`, `1:5: division by zero`},
		{`1 % 0`, `1:3: division by zero`},
		{`9223372036854775807 + 1`, `1:21: the number is out of range`},
		{`-9223372036854775808 / -1`, `1:22: the number is out of range`},
		{`-(-9223372036854775808)`, `1:1: the number is out of range`},
		{`1e308 * 10`, `1:7: the number is out of range`},
		{`integer('9223372036854775808')`, `1:1: the number is out of range`},
		{`1 + integer(req.h.user-agent)`, `1:5: the text is not a number`},
		{`integer(req.h.empty)`, `1:1: the text is not a number`},
		{`integer(req.h.absent)`, `1:1: nil is not a number`},
		{`real('NaN')`, `1:1: the text is not a number`},
		{`var.s * 2`, `1:1: "*" needs a number, not a string; convert it with integer()`},
		{`var.s == 1`, `1:7: "==" cannot compare a string with an integer; convert the string with integer()`},
		{`not var.n`, `1:5: "not" needs a Boolean, not an integer; compare it with something, or use boolean()`},
		{`lower(var.n)`, `1:7: lower() needs a string, not an integer; convert it with string()`},
		{`'a' ~= req.h.bad-pattern`, `1:5: the computed pattern is not valid, or is too large`},
		{`'::1' ipmatch req.h.bad-pattern`, `1:7: the computed pattern is not valid, or is too large`},
	} {
		p := compile(t, c[0])
		_, evalErr := p.Eval(env)
		matched, matchErr := p.Match(env)
		if evalErr == nil || evalErr.Error() != c[1] || matchErr == nil || matched {
			t.Errorf("%s\n got: %v (as a match: %v, %v)\nwant: %s", c[0], evalErr, matched, matchErr, c[1])
		}
	}
}

func TestExcerptShowsTheLineAtFault(t *testing.T) {
	_, err := mel.Compile("true and\r\n\t'é' == x\nor true")
	if e, _ := errors.AsType[*mel.Error](err); e.Excerpt() != "     'é' == x\n            ^" {
		t.Errorf("got:\n%s", e.Excerpt())
	}
}

func TestWhatAProgramKnowsOfItself(t *testing.T) {
	for source, want := range map[string]mel.Type{
		"nil": mel.Nil, "1 < 2": mel.Boolean, "-resp.status": mel.Integer, "1 + 1.0": mel.Real, "var.a * 1.0": mel.Real,
		"var.a ? 'a' : nil": mel.String, "var.a ? 1 : 'a'": mel.Dynamic, "var.a + 1": mel.Dynamic,
	} {
		if got := compile(t, source).Type(); got != want {
			t.Errorf("%s is %v, want %v", source, got, want)
		}
	}
	p := compile(t, "var.a . resp.h.x . var.b . var.a . resp.status")
	_, constant := p.Constant()
	if offset, ok := p.ReadsResponse(); !ok || offset != 8 || constant || !slices.Equal(p.Variables(), []string{"a", "b"}) {
		t.Errorf("response at %d, %v; constant %v; variables %q", offset, ok, constant, p.Variables())
	}
	p = compile(t, "upper('a') . 400 + 3")
	_, reads := p.ReadsResponse()
	if value, ok := p.Constant(); !ok || value.Text() != "A403" || reads {
		t.Errorf("constant = %v, %v; reads the response: %v", value, ok, reads)
	}
}

func TestOnlyTrueMatches(t *testing.T) {
	for source, want := range map[string]bool{"var.yes": true, "'true'": false, "1": false, "nil": false, "var.n": false} {
		if got, err := compile(t, source).Match(sample(t)); got != want || err != nil {
			t.Errorf("%s matched: %v, %v", source, got, err)
		}
	}
}

func TestSampleRefusesWhatIsNotHTTP(t *testing.T) {
	for want, s := range map[string]mel.Sample{
		`"example.com/a" is not a URL such as https://example.com/path, nor a path`: {URL: "example.com/a"},
		`"A b" is not a header of the form "Name: value"`:                           {Headers: []string{"A b"}},
		`"A: 1\nB: 2" is not a header of the form "Name: value"`:                    {ResponseHeaders: []string{"A: 1\nB: 2"}},
		`status 42 is not from 100 to 599`:                                          {Status: 42},
		`"G T" is not an HTTP method`:                                               {Method: "G T"},
	} {
		if _, err := s.Env(); err == nil || err.Error() != want {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestRequestPartsLeaveOutTheResponseAndConstants(t *testing.T) {
	env, err := mel.Sample{URL: "http://h/a/b"}.Env()
	if err != nil {
		t.Fatal(err)
	}
	for source, want := range map[string][]string{
		"resp.h.x . 'a'":          nil,
		"upper(req.uri) . '!'":    {"/A/B!"},
		"match(resp.h.x, '^a+b')": nil,
		"resp.status == 200 and req.uri ~= 'b$' ? path_element(req.uri, 1) : req.method": {"true", "a", "GET"},
	} {
		var got []string
		for _, part := range compile(t, source).RequestParts() {
			value, err := part.Eval(env)
			if err != nil {
				t.Fatal(err)
			}
			got = append(got, value.Text())
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s: got %q, want %q", source, got, want)
		}
	}
}
