package mel

import (
	"net/url"
	"strings"

	"fingerpost/internal/base/allowance"
)

// hasKey compares keys as an origin would, so that ?%61=1 cannot slip past a
// rule about the key "a".
func hasKey(element, key string) bool {
	name := before(element, '=')
	return name == key || unescape(name) == unescape(key)
}

func unescape(s string) string {
	if strings.IndexByte(s, '%') >= 0 {
		if plain, err := url.PathUnescape(s); err == nil {
			return plain
		}
	}
	return s
}

// findQuery returns the first "key=value" of the URI's query that has this key.
func findQuery(uri, key string) (string, bool) {
	_, query, _ := splitURI(uri)
	return findElement(query, key)
}

func findElement(query, key string) (string, bool) {
	for element := range strings.SplitSeq(query, "&") {
		if hasKey(element, key) {
			return element, true
		}
	}
	return "", false
}

// form says whether text is a URI or a bare query, where the expression itself shows that.
// It has to: the query of /?/a is "/a", and a file may be called "video=1.ts".
type form uint8

const (
	unknownForm form = iota
	uriForm
	bareQueryForm
)

// formOf needs the arguments of n compiled.
func formOf(n *node) form {
	switch n.kind {
	case variableNode:
		return n.variable.form
	case concatNode:
		if first := n.args[0].compiled.form; first == bareQueryForm {
			return first
		}
	case conditionalNode:
		if yes := n.args[1].compiled.form; yes == n.args[2].compiled.form {
			return yes
		}
	case callNode:
		switch {
		case strings.HasPrefix(n.text, "path_element"):
			return uriForm
		case strings.Contains(n.text, "_query"), n.text == "lower", n.text == "upper", n.text == "string":
			return n.args[0].compiled.form
		}
	}
	return unknownForm
}

// looksLikeBareQuery judges text whose form the expression does not show.
func looksLikeBareQuery(text string) bool {
	if first := strings.IndexAny(text, "=&/?#"); first >= 0 {
		return text[first] == '=' || text[first] == '&'
	}
	return !strings.Contains(text, ".") // A lone word is a key, unless it looks like a file.
}

// queried is the first argument of a query function, taken apart.
type queried struct {
	path, query, fragment string
	bare                  bool
}

func (f form) split(v Value) (q queried) {
	if f == bareQueryForm || f == unknownForm && v.typ != Nil && looksLikeBareQuery(v.text) {
		return queried{query: v.text, bare: true}
	}
	q.path, q.query, q.fragment = splitURI(v.text)
	return q
}

// with puts the text together again around another query.
func (q queried) with(query string) (Value, error) {
	if q.bare || query == "" {
		return bounded(q.path + query + q.fragment)
	}
	return bounded(q.path + "?" + query + q.fragment)
}

// without returns the query less the elements that drop picks, and less any empty ones.
func (q queried) without(drop func(element string) bool) string {
	var kept strings.Builder
	kept.Grow(len(q.query))
	for element := range strings.SplitSeq(q.query, "&") {
		if element == "" || drop(element) {
			continue
		}
		if kept.Len() > 0 {
			kept.WriteByte('&')
		}
		kept.WriteString(element)
	}
	return kept.String()
}

// buildAddQuery serves add_query and add_query_multi: the subject, then pairs of a key and a value.
func buildAddQuery(offset int, args []operand) (evaluator, *fault) {
	return func(env Env) (Value, *fault) {
		subject, f := args[0].eval(env)
		if f != nil {
			return Value{}, f
		}
		q := args[0].form.split(subject)
		query := append(make([]byte, 0, 256), q.query...)
		for i := 1; i < len(args); i += 2 {
			key, value, f := both(env, args[i].eval, args[i+1].eval)
			if f != nil {
				return Value{}, f
			}
			query = appendElement(query, key.text, value)
			if len(query) > maxString {
				return Value{}, faultAt(offset, errTooLong)
			}
		}
		if len(query) == len(q.query) {
			return subject, nil
		}
		v, err := q.with(string(query))
		return v, built(env, offset, v, err)
	}, nil
}

func appendElement(query []byte, key string, value Value) []byte {
	if key == "" {
		return query
	}
	if len(query) > 0 && query[len(query)-1] != '&' {
		query = append(query, '&')
	}
	query = appendEscaped(query, key, "")
	if value.typ != Nil {
		query = appendEscaped(append(query, '='), value.Text(), "=")
	}
	return query
}

// appendEscaped encodes what RFC 3986 bars from a query and what would start
// another element. Text that is encoded already stays as it is.
func appendEscaped(dst []byte, s, alsoKeep string) []byte {
	const hex = "0123456789ABCDEF"
	isHex := func(c byte) bool { return isDigit(c) || (c|0x20)-'a' < 6 }
	for i := range len(s) {
		c := s[i]
		if isNameByte(c) || strings.IndexByte(".~!$'()*+,:@/?", c) >= 0 || strings.IndexByte(alsoKeep, c) >= 0 ||
			c == '%' && isHex(byteAt(s, i+1)) && isHex(byteAt(s, i+2)) {
			dst = append(dst, c)
		} else {
			dst = append(dst, '%', hex[c>>4], hex[c&0xf])
		}
	}
	return dst
}

func buildRemoveQuery(offset int, args []operand) (evaluator, *fault) {
	form := args[0].form
	return binary(func(subject, key Value) (Value, error) {
		q := form.split(subject)
		if _, found := findElement(q.query, key.text); !found || key.text == "" {
			return subject, nil
		}
		return q.with(q.without(func(element string) bool { return hasKey(element, key.text) }))
	})(offset, args)
}

// keyGlobs is one argument of keep_query_multi or remove_query_multi.
type keyGlobs []matcher

func compileKeyGlobs(list string, computed bool) (globs keyGlobs, err error) {
	for glob := range strings.SplitSeq(list, ",") {
		if glob = strings.TrimSpace(glob); glob == "" {
			continue
		}
		matches, err := compileGlob(unescape(glob), computed)
		if err != nil {
			return nil, err
		}
		globs = append(globs, matches)
	}
	return globs, nil
}

func (globs keyGlobs) match(env Env, key string) (bool, error) {
	for _, matches := range globs {
		if ok, err := matches(env, key); ok || err != nil {
			return ok, err
		}
	}
	return false, nil
}

// filterQuery builds keep_query_multi, or else remove_query_multi.
func filterQuery(keep bool) builder {
	return func(offset int, args []operand) (evaluator, *fault) {
		globsFor := make([]prepared[keyGlobs], len(args))
		for i := 1; i < len(args); i++ {
			globs, f := prepare(args[i], compileKeyGlobs, chargeKeyGlobs)
			if f != nil {
				return nil, f
			}
			globsFor[i] = globs
		}
		return func(env Env) (Value, *fault) {
			subject, f := args[0].eval(env)
			if f != nil {
				return Value{}, f
			}
			globs := make(keyGlobs, 0, 16)
			for i := 1; i < len(args); i++ {
				list, f := args[i].eval(env)
				if f != nil {
					return Value{}, f
				}
				more, err := globsFor[i](env, list.text)
				if err != nil {
					return Value{}, faultAt(args[i].start, err)
				}
				globs = append(globs, more...)
			}
			v, err := globs.filter(env, subject, args[0].form, keep)
			return v, built(env, offset, v, err)
		}, nil
	}
}

func (globs keyGlobs) filter(env Env, subject Value, form form, keep bool) (Value, error) {
	q := form.split(subject)
	if q.query == "" {
		return subject, nil
	}
	err := work(env, len(q.query)*len(globs)*allowance.StepsToSearch)
	dropped := false
	query := q.without(func(element string) bool {
		if err != nil {
			return true
		}
		var listed bool
		listed, err = globs.match(env, unescape(before(element, '=')))
		dropped = dropped || listed != keep
		return listed != keep
	})
	if err != nil || !dropped {
		return subject, err
	}
	return q.with(query)
}
