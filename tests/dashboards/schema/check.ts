// The types that a dashboard's JSON must have, with each kind of panel held to its own options.
import type * as grafana from "@grafana/schema";
import type * as stat from "@grafana/schema/dist/types/raw/composable/stat/panelcfg/x/StatPanelCfg_types.gen.js";
import type * as timeline from "@grafana/schema/dist/types/raw/composable/statetimeline/panelcfg/x/StateTimelinePanelCfg_types.gen.js";
import type * as table from "@grafana/schema/dist/types/raw/composable/table/panelcfg/x/TablePanelCfg_types.gen.js";
import type * as timeseries from "@grafana/schema/dist/types/raw/composable/timeseries/panelcfg/x/TimeSeriesPanelCfg_types.gen.js";

// JSON holds an enum's values, not its members.
type Json<T> = T extends string ? `${T}` : T extends object ? { [K in keyof T]: Json<T[K]> } : T;

// Grafana fills in whichever of a panel's own options are left out.
type Kind<Name, Options, Custom> = Omit<grafana.Panel, "type" | "options" | "fieldConfig"> & {
  type: Name;
  options?: Partial<Options>;
  fieldConfig: Omit<grafana.FieldConfigSource, "defaults"> & {
    defaults: Omit<grafana.FieldConfig, "custom"> & { custom?: Partial<Custom> };
  };
};

type Panel =
  | grafana.RowPanel
  | Kind<"stat", stat.Options, never>
  | Kind<"state-timeline", timeline.Options, timeline.FieldConfig>
  | Kind<"table", table.Options, grafana.TableFieldOptions>
  | Kind<"timeseries", timeseries.Options, timeseries.FieldConfig>;

// These keys belong to the data sources, which publish no types here.
type Annotation = grafana.AnnotationQuery<grafana.DataQuery & Record<string, unknown>> &
  Partial<Record<"expr" | "titleFormat" | "textFormat" | "tagKeys", string>>;

export type Dashboard = Json<
  Omit<grafana.Dashboard, "panels" | "annotations"> & { panels: Panel[]; annotations: { list: Annotation[] } }
>;
