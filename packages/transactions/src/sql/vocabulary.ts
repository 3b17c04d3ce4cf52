import { type Dialect, words } from './text/token.js';

export interface Vocabulary {
  /** Words before a parenthesis that change nothing and see no transaction: syntax, types and built-in functions. */
  readonly pure: ReadonlySet<string>;
  /** Built-in functions that change nothing, but whose result depends on the clock, the transaction or the session. */
  readonly local: ReadonlySet<string>;
  /** Words that do the same without parentheses. */
  readonly localWords: ReadonlySet<string>;
}

const SYNTAX = `
  all and any as between by case cast distinct else escape except exists filter from group groups having in intersect
  is join lateral like limit not offset on or over range row rows select some then union using values when where`;

const STANDARD = `
  abs acos asin atan atan2 avg ceil ceiling char coalesce concat concat_ws cos count cume_dist decimal degrees
  dense_rank exp first_value floor format json_array json_object lag last_value lead length ln log log10 lower ltrim max
  min mod nth_value ntile nullif numeric octet_length percent_rank pi pow power radians rank replace round row_number
  rtrim sign sin sqrt substr substring sum tan trim upper varchar`;

const SERVERS = `
  ascii bit_and bit_length bit_or bit_xor char_length character character_length chr convert cot date extract float
  greatest interval json_arrayagg json_exists json_objectagg json_query json_table json_value least left lpad md5 nchar
  percentile_cont percentile_disc position regexp_instr regexp_like regexp_replace regexp_substr repeat reverse right
  rollup rpad second stddev stddev_pop stddev_samp time timestamp to_char var_pop var_samp variance any_value grouping
  st_area st_asbinary st_asgeojson st_astext st_buffer st_centroid st_contains st_crosses st_disjoint st_distance
  st_envelope st_equals st_geomfromgeojson st_geomfromtext st_intersects st_length st_overlaps st_srid st_touches
  st_within st_x st_y point polygon`;

const CLOCK = 'current_date current_time current_timestamp';

const POSTGRES: Vocabulary = {
  pure: words(`${SYNTAX} ${STANDARD} ${SERVERS}
    array asymmetric both cube first for ilike leading materialized next only overlaps placing sets symmetric to
    trailing variadic varying zone bernoulli system repeatable bit bool int2 int4 int8 float4 float8 text timestamptz
    array_agg array_append array_cat array_dims array_fill array_length array_lower array_ndims array_position
    array_positions array_prepend array_remove array_replace array_to_json array_to_string array_upper cardinality
    generate_series generate_subscripts string_to_array string_to_table trim_array unnest
    bool_and bool_or corr covar_pop covar_samp every mode regr_intercept regr_r2 regr_slope string_agg
    cbrt cosh div factorial gcd lcm random scale sinh tanh trim_scale trunc width_bucket num_nonnulls num_nulls
    btrim convert_from convert_to decode encode gen_random_uuid hashtext hashtextextended initcap normalize overlay
    quote_ident quote_literal quote_nullable regexp_count regexp_match regexp_matches regexp_split_to_array
    regexp_split_to_table sha224 sha256 sha384 sha512 split_part starts_with strpos to_hex to_number translate
    date_bin date_part date_trunc isfinite justify_days justify_hours justify_interval make_date make_interval make_time
    make_timestamp make_timestamptz timezone to_date to_timestamp
    json json_agg json_array_elements json_array_elements_text json_array_length json_build_array json_build_object
    json_each json_each_text json_extract_path json_extract_path_text json_object_agg json_object_keys
    json_populate_record json_populate_recordset json_strip_nulls json_to_record json_to_recordset json_typeof
    jsonb_agg jsonb_array_elements jsonb_array_elements_text jsonb_array_length jsonb_build_array jsonb_build_object
    jsonb_contains jsonb_each jsonb_each_text jsonb_exists jsonb_exists_all jsonb_exists_any jsonb_extract_path
    jsonb_extract_path_text jsonb_insert jsonb_object jsonb_object_agg jsonb_object_keys jsonb_path_exists
    jsonb_path_match jsonb_path_query jsonb_path_query_array jsonb_path_query_first jsonb_populate_record
    jsonb_populate_recordset jsonb_pretty jsonb_set jsonb_strip_nulls jsonb_to_record jsonb_to_recordset jsonb_typeof
    row_to_json to_json to_jsonb
    phraseto_tsquery plainto_tsquery setweight to_tsquery to_tsvector ts_headline ts_rank ts_rank_cd
    websearch_to_tsquery
    daterange int4range int8range isempty lower_inc lower_inf numrange range_agg range_merge tsrange tstzrange upper_inc
    upper_inf enum_first enum_last enum_range host masklen network pg_typeof box circle
    similarity word_similarity unaccent st_asewkt st_distancesphere st_dwithin st_makeenvelope st_makepoint st_point
    st_setsrid st_transform`),
  local: words(`${CLOCK} localtime localtimestamp age clock_timestamp now statement_timestamp timeofday
    transaction_timestamp current_database current_schema current_schemas current_setting currval lastval
    pg_backend_pid pg_is_in_recovery version`),
  localWords: words(`${CLOCK} localtime localtimestamp current_catalog current_role current_schema current_user
    session_user system_user user`),
};

const MYSQL: Vocabulary = {
  pure: words(`${SYNTAX} ${STANDARD} ${SERVERS}
    against binary columns distinctrow div index key match of partition regexp rlike straight_join xor datetime double
    if ifnull isnull nvl group_concat median std bit_count conv crc32 log2 rand truncate
    bin bin_to_uuid elt field find_in_set from_base64 hex insert instr lcase locate mid oct ord quote sha sha1 sha2
    soundex space strcmp substring_index to_base64 ucase unhex uuid uuid_to_bin inet_aton inet_ntoa inet6_aton inet6_ntoa
    adddate addtime convert_tz date_add date_format date_sub datediff day dayname dayofmonth dayofweek dayofyear
    from_days from_unixtime hour last_day makedate maketime microsecond minute month monthname quarter sec_to_time
    str_to_date subdate subtime time_format time_to_sec timediff timestampadd timestampdiff to_days to_seconds week
    weekday weekofyear year yearweek
    json_array_append json_array_insert json_compact json_contains json_contains_path json_depth json_extract
    json_insert json_keys json_length json_merge json_merge_patch json_merge_preserve json_overlaps json_pretty
    json_quote json_remove json_replace json_search json_set json_type json_unquote json_valid
    astext geomfromtext st_distance_sphere`),
  local: words(`${CLOCK} localtime localtimestamp curdate curtime now sysdate unix_timestamp utc_date utc_time
    utc_timestamp connection_id current_role current_user database found_rows last_insert_id lastval row_count schema
    session_user system_user user version`),
  localWords: words(`${CLOCK} localtime localtimestamp utc_date utc_time utc_timestamp sysdate current_role current_user
    sql_calc_found_rows @ @@`),
};

const SQLITE: Vocabulary = {
  pure: words(`${SYNTAX} ${STANDARD}
    glob match materialized group_concat hex ifnull iif instr likely log2 printf quote random string_agg total trunc
    typeof unhex unicode unlikely json json_array_length json_each json_extract json_group_array json_group_object
    json_insert json_patch json_quote json_remove json_replace json_set json_tree json_type json_valid`),
  local: words(`date datetime julianday strftime time timediff unixepoch changes last_insert_rowid sqlite_version
    total_changes`),
  localWords: words(CLOCK),
};

export const VOCABULARY: Record<Dialect, Vocabulary> = { postgres: POSTGRES, mysql: MYSQL, sqlite: SQLITE };

/** The built-in functions that leave something in a transaction or a session. */
export const WATCHED: Record<Dialect, ReadonlySet<string>> = {
  postgres: words(`set_config pg_notify pg_advisory_unlock pg_advisory_unlock_shared pg_advisory_unlock_all
    pg_advisory_lock pg_advisory_lock_shared pg_try_advisory_lock pg_try_advisory_lock_shared
    pg_advisory_xact_lock pg_advisory_xact_lock_shared pg_try_advisory_xact_lock pg_try_advisory_xact_lock_shared`),
  mysql: words('get_lock release_lock release_all_locks'),
  sqlite: new Set(),
};
