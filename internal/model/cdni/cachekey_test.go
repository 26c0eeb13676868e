package cdni

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
)

func includingQuery(t *testing.T, names []string) *Cache {
	object := genericJSON("MI.Cache", `{"include-query-strings": ["`+strings.Join(names, `", "`)+`"]}`)
	return mustIndex(t, hostMatchJSON("a.example", []string{object})).Hosts[0].Metadata.Cache
}

func TestANameThatIsListedAgainIsInTheKeyOnce(t *testing.T) {
	c := includingQuery(t, strings.Fields(strings.Repeat("id ID ", 1000)))
	if got := string(c.AppendKey(nil, "/a", "id=1")); got != "/a?id=1" {
		t.Errorf("the key is %.100q", got)
	}
}

func TestALongListOfNamesGivesTheKeyThatASearchWould(t *testing.T) {
	fast := includingQuery(t, append(numbered(100, func(i int) string { return fmt.Sprint("n", 99-i) }), "Id", "%69d"))
	slow := &Cache{FilterQuery: true, IncludeQuery: fast.IncludeQuery}
	if fast.places == nil {
		t.Fatal("the list is searched name by name")
	}
	random, parts := rand.New(rand.NewPCG(1, 2)), []string{"n1", "N2", "%6e", "1", "id", "%69D", "=", "=x", "&", "&", "%"}
	for range 2000 {
		query := strings.Join(numbered(random.IntN(12), func(int) string { return parts[random.IntN(len(parts))] }), "")
		if got, want := string(fast.AppendKey(nil, "/a", query)), string(slow.AppendKey(nil, "/a", query)); got != want {
			t.Fatalf("for %q the key is %q, want %q", query, got, want)
		}
	}
}
