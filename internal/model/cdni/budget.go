package cdni

import "fmt"

// What a document may take once it is compiled, beyond its parsed objects: regular expressions,
// the code of expressions, and the lists of rules that paths inherit.
const (
	baseBudget    = 64 << 20
	budgetPerByte = 32
	// budgetPerHost is for the patterns that each of thousands of hosts may have, with its own name in them.
	budgetPerHost = 64 << 10
	maxBudget     = 512 << 20
)

// spend counts memory that is about to be taken. Once it has failed, the parse ends.
func (p *parser) spend(bytes int) error {
	p.spent += int64(bytes)
	limit := min(baseBudget+budgetPerByte*int64(p.rootSize+p.size)+budgetPerHost*int64(len(p.index.Hosts)), maxBudget)
	if p.spent <= limit {
		return nil
	}
	p.exhausted = true
	return fmt.Errorf("once compiled, the document's patterns and rules would take more than their limit of %d MiB; "+
		"a repeat such as {1000} counts as that many copies", limit>>20)
}
