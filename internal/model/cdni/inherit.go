package cdni

// layer is what one list of GenericMetadata objects sets.
type layer struct {
	Metadata
	variables variables
	stages    [stageCount]stageRules
	// hasProcessingStages says that the list has an MI.ProcessingStages, which replaces an inherited one whole.
	hasProcessingStages bool
	// plainSources and extendedSources are the list's MI.SourceMetadata and MI.SourceMetadataExtended.
	plainSources, extendedSources sourcesAt
}

// variables are the MI.SetVariable objects of one list.
type variables struct {
	list  []SetVariable
	names map[string]bool
	// at is where the first one stands.
	at value
}

type stageRules struct {
	groups []Group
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
	resolved  *Metadata
}

// with returns the state under a level that has these objects of its own. l may be nil.
func (in *inherited) with(l *layer) *inherited {
	if l == nil {
		return in
	}
	child := *in
	child.objects.Overlay(&l.Metadata)
	if l.variables.list != nil {
		child.variables = l.variables
	}
	for s, own := range l.stages {
		if own.given || l.hasProcessingStages && !child.stages[s].ownObject {
			child.stages[s] = own
		}
	}
	child.resolved = child.resolve()
	return &child
}

// resolve turns the objects that can act only at some stage into that stage's first rule.
func (in *inherited) resolve() *Metadata {
	m := in.objects
	var stages Stages
	for s := range stages {
		stages[s] = in.stages[s].groups
	}
	first := func(s Stage, action StageMetadata) {
		stages[s] = append([]Group{{{Actions: []StageMetadata{action}}}}, stages[s]...)
	}
	if in.variables.list != nil {
		first(ClientRequest, StageMetadata{Variables: in.variables.list})
	}
	if m.ComputedKey.readsResponse() {
		first(OriginResponse, StageMetadata{Metadata: &Metadata{ComputedKey: m.ComputedKey}})
		m.ComputedKey = nil
	}
	if ids := m.ServiceIDs; ids != nil && (ids.ServiceID.Expr.readsResponse() || ids.PropertyID.Expr.readsResponse()) {
		first(ClientResponse, StageMetadata{Metadata: &Metadata{ServiceIDs: ids}})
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
	return &m
}

func noParent() *inherited { return &inherited{resolved: new(Metadata)} }
