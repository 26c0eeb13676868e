package cdni

// layer is what one list of GenericMetadata objects sets.
type layer struct {
	Metadata
	variables variables
	// key is the flow into the list's MI.ComputedCacheKey.
	key    flow
	stages [stageCount]stageRules
	// hasProcessingStages says that the list has an MI.ProcessingStages, which replaces an inherited one whole.
	hasProcessingStages bool
	// plainSources and extendedSources are the list's MI.SourceMetadata and MI.SourceMetadataExtended.
	plainSources, extendedSources sourcesAt
}

// variables are the MI.SetVariable objects of one list.
type variables struct {
	list []SetVariable
	flow
	// at is where the first one stands.
	at value
}

type stageRules struct {
	groups []Group
	flow
	response responseReads
	// digests holds a hash of each group's text, to tell whether a path repeats its parent's rules.
	digests map[uint64]bool
	// at is the object that the rules came from, or the MI.ProcessingStages that has none for this stage.
	at    value
	given bool
	// ownObject says that the rules came from an object for this stage alone, such as MI.ClientRequestStage.
	ownObject bool
}

// inherited is what a level hands down to its paths.
type inherited struct {
	objects   Metadata
	variables variables
	stages    [stageCount]stageRules
	key       flow
	resolved  *Metadata
	// leads holds the rule that resolve has put before each stage's own, or the zero value.
	leads [stageCount]lead
}

// lead identifies the first rule that a stage gets from an object outside it.
type lead struct {
	variables *SetVariable
	key       *Expr
	ids       *ServiceIDs
}

// sizeOfGroup is the memory of one place in a list of groups.
const sizeOfGroup = 24

// inherit returns the state under the level at v, whose own objects are l. l may be nil.
func (p *parser) inherit(parent *inherited, l *layer, v value) *inherited {
	if l == nil || p.exhausted {
		return parent
	}
	child := parent.with(l)
	copied := child.resolve(parent)
	facts, traced := p.traceOriginInputs(child)
	if err := p.spend(copied*sizeOfGroup + traced*sizeOfInput); err != nil {
		p.errorf(v, "%v", err)
	}
	child.resolved.KeyedOn = facts
	child.resolved.delivery = p.delivery(child)
	p.checkVariablesOnHits(child)
	p.checkHiddenRules(parent, child)
	p.checkHiddenVariables(parent, child)
	return child
}

func (in *inherited) with(l *layer) *inherited {
	child := *in
	child.objects.Overlay(&l.Metadata)
	if l.variables.list != nil {
		child.variables = l.variables
	}
	if l.ComputedKey != nil {
		child.key = l.key
	}
	for s, own := range l.stages {
		if own.given || l.hasProcessingStages && !child.stages[s].ownObject {
			child.stages[s] = own
		}
	}
	return &child
}

// resolve turns the objects that can act only at some stage into that stage's first rule. It shares
// the parent's lists of groups where it can, and returns how many groups it had to copy.
func (in *inherited) resolve(parent *inherited) (copied int) {
	m := in.objects
	var stages Stages
	for s := range stages {
		stages[s] = in.stages[s].groups
	}
	in.leads = [stageCount]lead{}
	first := func(s Stage, from lead, action StageMetadata) {
		in.leads[s] = from
		if parent.leads[s] == from && sameGroups(parent.stages[s].groups, stages[s]) {
			stages[s] = parent.resolved.Stages[s]
			return
		}
		stages[s] = append([]Group{{{Actions: []StageMetadata{action}}}}, stages[s]...)
		copied += len(stages[s])
	}
	if list := in.variables.list; list != nil {
		first(ClientRequest, lead{variables: &list[0]}, StageMetadata{Variables: list})
	}
	if m.ComputedKey.readsResponse() {
		first(OriginResponse, lead{key: m.ComputedKey}, StageMetadata{Metadata: &Metadata{ComputedKey: m.ComputedKey}})
		m.ComputedKey = nil
	}
	if ids := m.ServiceIDs; ids != nil && (ids.ServiceID.Expr.readsResponse() || ids.PropertyID.Expr.readsResponse()) {
		first(ClientResponse, lead{ids: ids}, StageMetadata{Metadata: &Metadata{ServiceIDs: ids}})
		early := *ids
		for _, id := range []*Text{&early.ServiceID, &early.PropertyID} {
			if id.Expr.readsResponse() {
				*id = Text{}
			}
		}
		m.ServiceIDs = &early
	}
	for _, groups := range stages {
		if len(groups) > 0 {
			m.Stages = new(stages)
			break
		}
	}
	in.resolved = &m
	return copied
}

// sameGroups reports whether a and b are one list, and not merely equal.
func sameGroups(a, b []Group) bool { return len(a) == len(b) && (len(a) == 0 || &a[0] == &b[0]) }

func noParent() *inherited { return &inherited{resolved: new(Metadata)} }
