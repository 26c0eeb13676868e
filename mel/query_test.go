package mel_test

import (
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"fingerpost/mel"
)

func TestQueryFunctions(t *testing.T) {
	for _, c := range []struct{ uri, source, want string }{
		{"/p?a=1&b=2", `add_query(req.uri.query, 'c', 3)`, "a=1&b=2&c=3"},
		{"/p", `add_query(req.uri.query, 'c', 3)`, "c=3"},
		{"/p?a=1&b=2", `remove_query(req.uri.query, 'a')`, "b=2"},
		{"/p?a=1", `remove_query(req.uri.query, 'a')`, ""},
		{"/p?/a.b?c&d", `add_query(remove_query(lower(req.uri.query), 'd'), 'e', nil)`, "/a.b?c&e"},
		{"/p?a=1", `add_query(req.uri.querykv.none, 'c', 3)`, "c=3"},
		{"/p?to=/a?b=1&c=2", `remove_query('' . req.uri.query, 'c')`, "to=/a?b=1"},
		{"/p", `add_query('a=1', 'b', 2) . ' ' . add_query('flag', 'b', 2) . ' ' . add_query('?a=1', 'b', 2)`, "a=1&b=2 flag&b=2 ?a=1&b=2"},
		{"/p", `add_query('1.ts', 'b', 2) . ' ' . add_query('https://a.test/x=1', 'b', 2)`, "1.ts?b=2 https://a.test/x=1?b=2"},
		{"/v/video=1.ts", `add_query(path_element(req.uri, -1), 'b', 2)`, "video=1.ts?b=2"},

		{"/p?x=1", `add_query_multi(req.uri, 'a', 'b&c', 'flag', nil, '', 1, 'n', 2)`, "/p?x=1&a=b%26c&flag&n=2"},
		{"/p?utm_a=1&id=7&%75tm_b&UTM_c&gclid=2", `remove_query_multi(req.uri, 'utm_*', 'gclid')`, "/p?id=7&UTM_c"},
		{"/p?a=1&b=2&cd=3&e=4", `remove_query_multi(req.uri, 'a, b,c?', req.h.absent)`, "/p?e=4"},
		{"/p?utm_a=1", `remove_query_multi(req.uri, 'utm_*')`, "/p"},
		{"/p?&b", `remove_query_multi(req.uri, 'a')`, "/p?&b"},
		{"/p?b=1&x=2&a=3&b=4", `keep_query_multi(req.uri, 'a', 'b')`, "/p?b=1&a=3&b=4"},
		{"/p?x=2", `keep_query_multi(req.uri, 'a')`, "/p"},
		{"/p?keys=v*&v1=1&w=2", `keep_query_multi(req.uri.query, req.uri.query.keys)`, "v1=1"},
		{"/p?a,b=1&a=2", `keep_query_multi(req.uri, 'a%2Cb')`, "/p?a,b=1"},
		{"/p", `keep_query_multi(req.h.absent, 'a')`, "nil"},
	} {
		env, _ := mel.Sample{URL: c.uri}.Env()
		if got, err := compile(t, c.source).Eval(env); err != nil || got.String() != c.want {
			t.Errorf("for %s, %s = %q, %v; want %q", c.uri, c.source, got, err, c.want)
		}
	}
}

func TestQueryFunctionsCountTheirArguments(t *testing.T) {
	for source, message := range map[string]string{
		`add_query_multi(req.uri, 'a', 1, 'b')`:  "add_query_multi() takes a URI or query and then pairs of a key and a value, so 3, 5 or more arguments, not 4",
		`keep_query_multi(req.uri)`:              "keep_query_multi() takes 2 or more arguments, not 1",
		`remove_query_multi(req.uri, 'a', 1)`:    "remove_query_multi() needs a string, not an integer; convert it with string()",
		`add_query_multi(req.uri, 'a', 1, 2, 3)`: "add_query_multi() needs a string, not an integer; convert it with string()",
	} {
		_, err := mel.Compile(source)
		wantError(t, err, message)
	}
}

func TestKeyGlobsAgreeWithTheSlowTwin(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		elements := rapid.SliceOfN(rapid.SampledFrom([]string{"a", "a=1", "ab=a", "%61b=", "b=/?", "ba=b=a"}), 1, 5).Draw(t, "elements")
		globs := rapid.SliceOfN(rapid.StringOfN(rapid.RuneFrom([]rune("ab*?")), 1, 3, -1), 1, 3).Draw(t, "globs")
		env, _ := mel.Sample{URL: "/p?" + strings.Join(elements, "&")}.Env()
		for function, keep := range map[string]bool{"keep_query_multi": true, "remove_query_multi": false} {
			query := strings.Join(slices.DeleteFunc(slices.Clone(elements), func(element string) bool {
				key, _, _ := strings.Cut(element, "=")
				key, _ = url.PathUnescape(key)
				return slices.ContainsFunc(globs, func(glob string) bool { return slowGlob([]rune(glob), []rune(key)) }) != keep
			}), "&")
			uri := "/p"
			if query != "" {
				uri += "?" + query
			}
			for subject, want := range map[string]string{"req.uri": uri, "req.uri.query": query} {
				source := fmt.Sprintf("%s(%s, '%s')", function, subject, strings.Join(globs, "', '"))
				p, err := mel.Compile(source)
				if err != nil {
					t.Fatal(err)
				}
				if got, err := p.Eval(env); got.Text() != want || err != nil {
					t.Fatalf("%s = %q, %v; want %q", source, got, err, want)
				}
			}
		}
	})
}
