package route

import (
	"slices"

	"fingerpost/internal/base/diag"
	"fingerpost/internal/model/cdni"
	"fingerpost/internal/model/route/internal/compile"
)

// explainIntricate places the compiler's refusal in the largest advertisement that has changed, or else in the largest.
// The limit is for all of them together, so if that one would fit alone, the list also points at the largest other.
func (s *Snapshot) explainIntricate(in compile.Input, previous *Snapshot, err error) (list diag.List) {
	const remedy = "move what many footprints share into capabilities that list nothing else"
	unchanged := map[*cdni.Advertisement]bool{}
	if previous != nil {
		for _, d := range previous.dcdns {
			unchanged[d.Advertisement] = true
		}
	}
	refused, at := s.largest(func(d *DCDN) bool { return !unchanged[d.Advertisement] })
	if refused < 0 {
		refused, at = s.largest(func(*DCDN) bool { return true })
	}
	other, otherAt := s.largest(func(d *DCDN) bool { return d != s.dcdns[refused] })
	if other < 0 || !fitsAlone(in, refused) {
		list.Errorf(at, "", "%v; %s", err, remedy)
		return list
	}
	list.Errorf(at, "", "%v; this advertisement would fit alone, but not together with the others, so the router's operator must settle it", err)
	list.Errorf(otherAt, "", "this is the largest advertisement beside that of dCDN %q, which does not fit; in either, %s", s.dcdns[refused].Name, remedy)
	return list
}

// largest returns the dCDN with the most capabilities among those that pass the filter, and its document. It returns -1 if none has any.
func (s *Snapshot) largest(filter func(*DCDN) bool) (dcdn int, document diag.Position) {
	dcdn, most := -1, 0
	for i, d := range s.dcdns {
		if all := slices.Collect(capabilities(d.Advertisement)); len(all) > most && filter(d) {
			dcdn, most, document = i, len(all), diag.Position{File: all[0].Place.File}
		}
	}
	return dcdn, document
}

func fitsAlone(in compile.Input, dcdn int) bool {
	in.DCDNs, in.Cache = in.DCDNs[dcdn:dcdn+1], nil
	_, err := compile.Compile(in)
	return err == nil
}
